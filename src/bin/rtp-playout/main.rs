//! The `rtp-playout` command.

mod audio_file;
mod deecho;
mod evaluate;
mod listen;
mod progress;
mod terminal;
mod train;

use std::process::ExitCode;

use clap::{CommandFactory, Parser};

/// Plays RTP audio through an adaptive jitter buffer, and conceals what the network lost.
#[derive(Parser)]
#[command(name = "rtp-playout", version)]
enum Command {
    /// Receive RTP on a UDP port and write what plays to a WAV file
    Listen(listen::Args),
    /// Remove the returning echo of sent audio from received audio
    Deecho(deecho::Args),
    /// Train a concealment model on speech
    Train(train::Args),
    /// Measure a concealment model on speech
    Evaluate(evaluate::Args),
    /// Print a completion script for a shell
    #[command(after_help = "Example:\n  source <(rtp-playout completions bash)")]
    Completions { shell: clap_complete::Shell },
}

fn main() -> ExitCode {
    let outcome = match Command::parse() {
        Command::Listen(args) => listen::run(args),
        Command::Deecho(args) => deecho::run(args),
        Command::Train(args) => train::run(args),
        Command::Evaluate(args) => evaluate::run(args),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Command::command(), "rtp-playout", &mut script);
            terminal::print(String::from_utf8_lossy(&script))
        }
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            terminal::complain("error", format!("{error:#}"));
            ExitCode::FAILURE
        }
    }
}

//! Many live PCMU streams at 5% loss over loopback UDP, received and played on one thread.
//!
//! `cargo bench --bench load -- [STREAMS] [SECONDS] [METHOD] [sleep|spin]`, by default `1000 60 auto sleep`. A second
//! thread sends, so it needs two free cores. It fails if a frame is over 20 ms late, or if the receiver itself loses
//! packets. With `spin` neither thread sleeps, because a hypervisor can take tens of milliseconds to wake an idle core.

use std::error::Error;
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::process::ExitCode;
use std::time::{Duration, Instant};

use rtp_playout::JitterBuffer;
use rtp_playout::conceal::Method;
use rtp_playout::internals::{codec::make_encoder, resample::resample};
use rtp_playout::net::{Listener, Receiver};
use rtp_playout::rtp::Packet;
use rtp_playout::stats::Stats;
use tokio::task::JoinSet;

const USAGE: &str = "usage: load [STREAMS] [SECONDS] [METHOD] [sleep|spin]";
const PACKET: Duration = Duration::from_millis(20);
const PACKET_BYTES: usize = 160;
const LOSS: f32 = 0.05;
const ALLOWED_LATENESS: Duration = Duration::from_millis(20);
/// Calls begin evenly over this time, and end so, as they would not all in one instant. It comes on top of SECONDS.
const RAMP_PACKETS: u32 = 250;
const SOCKET_BUFFER_BYTES: usize = 8 << 20;
const IDLE_TIMEOUT: Duration = Duration::from_millis(500);

/// Frames by whole milliseconds of lateness. The last bin takes all beyond it.
type Lateness = [u64; 1000];

fn main() -> Result<ExitCode, Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).filter(|argument| argument != "--bench").collect();
    let argument = |index: usize, default| arguments.get(index).map_or(default, String::as_str);
    let streams: u32 = argument(0, "1000").parse().map_err(|_| USAGE)?;
    let seconds: u32 = argument(1, "60").parse().map_err(|_| USAGE)?;
    let method: Method = argument(2, "auto").parse()?;
    let spins = match argument(3, "sleep") {
        "sleep" => false,
        "spin" => true,
        _ => return Err(USAGE.into()),
    };
    // Left alone, the system tends to wake the receiver on the sender's core.
    let cores = core_affinity::get_core_ids().unwrap_or_default();
    let [receiving_core, sending_core, ..] = cores[..] else { return Err("this needs two cores".into()) };

    let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0))?;
    socket.set_nonblocking(true)?;
    let options = socket2::SockRef::from(&socket);
    options.set_recv_buffer_size(SOCKET_BUFFER_BYTES)?;
    println!("{streams} streams for {seconds} s; socket buffer {} KiB", options.recv_buffer_size()? / 1024);

    let (address, speech) = (socket.local_addr()?, speech()?);
    let sender = std::thread::spawn(move || {
        pin_to(sending_core);
        send(address, &speech, streams, 50 * seconds, spins)
    });
    pin_to(receiving_core);
    let (start, cpu_before, stolen_before) = (Instant::now(), thread_cpu(), stolen());
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    if spins {
        runtime.spawn(stay_awake());
    }
    let calls = runtime.block_on(receive(socket, streams, method))?;
    let load = thread_cpu().zip(cpu_before).map(|(after, before)| (after - before).div_duration_f64(start.elapsed()));
    let (sent, sender_lag) = sender.join().map_err(|_| "the sender panicked")??;

    let total = |count: fn(&Stats) -> u64| calls.iter().map(|(stats, _)| count(stats)).sum::<u64>();
    let received = total(|stats| stats.packets.received);
    let concealed = total(|s| s.audio.concealed().as_millis() as u64) as f64 / 1e3;
    let (lost, late) = (total(|stats| stats.packets.lost), total(|stats| stats.packets.late));
    println!("calls     {}", calls.len());
    println!("packets   {sent} sent, {received} received, {lost} lost, {late} late; {concealed:.0} s concealed");
    println!("gaps      {}, {} of them by a model", total(|s| s.audio.gaps), total(|s| s.audio.gaps_by_model));
    println!("sender    at worst {sender_lag:.1?} behind");
    let missed = print_lateness(&std::array::from_fn(|bin| calls.iter().map(|(_, lateness)| lateness[bin]).sum()));
    if let Some(load) = load.filter(|_| !spins) {
        println!("receiver  {:.0}% of a core", 100.0 * load);
    }
    if let Some((after, before)) = stolen().zip(stolen_before) {
        println!("stolen    {:.2?} of the machine's time, by its hypervisor", after - before);
    }
    // A caller's first packet may be given up, if the next few are lost. One in a thousand allows for that.
    let held = missed == 0 && calls.len() == streams as usize && received >= sent - sent / 1000;
    println!("{}", if held { "held" } else { "NOT HELD" });
    Ok(if held { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn pin_to(core: core_affinity::CoreId) {
    if !core_affinity::set_for_current(core) {
        println!("could not keep a thread on core {}", core.id);
    }
}

async fn stay_awake() {
    loop {
        tokio::task::yield_now().await;
    }
}

/// Returns the number of frames that were too late.
fn print_lateness(lateness: &Lateness) -> u64 {
    let frames: u64 = lateness.iter().sum();
    let under_ms = |share: f64| {
        let mut running = lateness.iter().scan(0, |sum, count| Some(std::mem::replace(sum, *sum + count)));
        running.position(|below| below as f64 >= share * frames as f64).unwrap_or(lateness.len())
    };
    let missed = lateness[ALLOWED_LATENESS.as_millis() as usize..].iter().sum();
    let (median, tail, worst) = (under_ms(0.5), under_ms(0.999), under_ms(1.0));
    println!("frames    {frames}: half under {median} ms late, 99.9% under {tail} ms, all under {worst} ms");
    println!("missed    {missed} by {ALLOWED_LATENESS:?} or more");
    missed
}

async fn receive(socket: UdpSocket, streams: u32, method: Method) -> std::io::Result<Vec<(Stats, Box<Lateness>)>> {
    let admit = move |_| JitterBuffer::builder(8000).conceal(method.clone()).build().ok();
    let mut listener = Listener::new(tokio::net::UdpSocket::from_std(socket)?, streams as usize, IDLE_TIMEOUT, admit);
    let mut calls = JoinSet::new();
    // Until the callers stop coming, so that a call that breaks in two is seen to.
    while let Ok(call) = tokio::time::timeout(PACKET * RAMP_PACKETS, listener.accept()).await {
        calls.spawn(play(call?.1));
    }
    Ok(calls.join_all().await)
}

async fn play(receiver: Receiver) -> (Stats, Box<Lateness>) {
    let (mut receiver, mut lateness) = (receiver.with_frame_duration(PACKET), Box::new([0; _]));
    let mut due = None;
    while let Some(frame) = receiver.recv().await {
        // Against a schedule of our own, since the receiver forgives itself a stall.
        let due = due.get_or_insert(frame.due);
        let bin = (due.elapsed().as_millis() as usize).min(size_of::<Lateness>() / size_of::<u64>() - 1);
        lateness[bin] += 1;
        *due += PACKET;
        std::hint::black_box(frame);
    }
    (receiver.stats(), lateness)
}

/// Returns the number of packets sent, and how far the sending ever fell behind.
fn send(
    address: SocketAddr,
    speech: &[Vec<u8>],
    streams: u32,
    packets: u32,
    spins: bool,
) -> std::io::Result<(u64, Duration)> {
    let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0))?;
    socket.connect(address)?;
    let (start, mut random) = (Instant::now(), fastrand::Rng::with_seed(1));
    let (mut sent, mut worst_lag) = (0, Duration::ZERO);
    for round in 0..2 * RAMP_PACKETS + packets {
        let is_live =
            |stream: &u32| round.checked_sub(stream % RAMP_PACKETS).is_some_and(|age| age < RAMP_PACKETS + packets);
        for stream in (0..streams).filter(is_live) {
            let due = start + PACKET * round + PACKET * stream / streams;
            // Sleeping for less than a millisecond would cost more than sending.
            if due > Instant::now() + Duration::from_millis(1) {
                wait_until(due, spins);
            }
            worst_lag = worst_lag.max(due.elapsed());
            if random.f32() >= LOSS {
                let payload = &speech[(round + 37 * stream) as usize % speech.len()];
                socket
                    .send(&Packet::new(0, round as u16, round * PACKET_BYTES as u32, stream, payload).to_datagram())?;
                sent += 1;
            }
        }
    }
    Ok((sent, worst_lag))
}

fn wait_until(due: Instant, spins: bool) {
    while let Some(left) = due.checked_duration_since(Instant::now()) {
        if spins { std::hint::spin_loop() } else { std::thread::sleep(left) }
    }
}

/// The demo's clip as PCMU payloads.
fn speech() -> Result<Vec<Vec<u8>>, Box<dyn Error>> {
    let mut clip = claxon::FlacReader::new(&include_bytes!("../assets/demo.flac")[..])?;
    let samples: Vec<f32> =
        clip.samples().map(|sample| sample.map(|s| s as f32 / 32768.0)).collect::<Result<_, _>>()?;
    let samples = resample(&samples, clip.streaminfo().sample_rate, 8000, 1);
    let mut encoder = make_encoder(&"PCMU/8000".parse()?, 20)?;
    Ok(samples.chunks_exact(PACKET_BYTES).map(|packet| encoder.encode(packet)).collect::<Result<_, _>>()?)
}

/// On Linux.
fn thread_cpu() -> Option<Duration> {
    let counters = std::fs::read_to_string("/proc/thread-self/schedstat").ok()?;
    Some(Duration::from_nanos(counters.split(' ').next()?.parse().ok()?))
}

/// On Linux. No program can keep a deadline while its virtual processor is not running.
fn stolen() -> Option<Duration> {
    let counters = std::fs::read_to_string("/proc/stat").ok()?;
    Some(Duration::from_millis(10 * counters.split_whitespace().nth(8)?.parse::<u64>().ok()?))
}

//! Hidden Markov models of speech parameters, and MMSE estimates of missing frames from them.

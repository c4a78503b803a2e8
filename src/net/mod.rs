//! Front ends for sockets and sound cards.

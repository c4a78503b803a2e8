// libopus's neural concealment and in-band FEC, behind a fixed delay.
// Extra flag: --delay-ms N plays the first packet N ms after it arrived.
#include <opus/opus.h>

#include <optional>

#include "common.h"

// Debian's header is older than the library that this links.
extern "C" int opus_packet_has_lbrr(const unsigned char* packet, opus_int32 length);

// Positions and spans are in RTP ticks (48 kHz), counted from the first packet.
class OpusPeer {
 public:
  explicit OpusPeer(const Options& o)
      : rate_(o.rate), cursor_(-48 * std::stoi(o.flags.at("--delay-ms"))), decoder_(opus_decoder_create(o.rate, 1, nullptr)) {
    if (o.codec != "opus" || !decoder_) die("needs --codec opus, at a rate that Opus has");
    // Complexity 5 turns the neural concealment on, and leaves the speech enhancers off.
    if (opus_decoder_ctl(decoder_, OPUS_SET_COMPLEXITY(5)) != OPUS_OK) die("this libopus is too old");
  }

  ~OpusPeer() { opus_decoder_destroy(decoder_); }

  void insert(const Packet& p) {
    if (!first_timestamp_) first_timestamp_ = p.timestamp;
    const int64_t at = int32_t(p.timestamp - *first_timestamp_);
    if (at >= cursor_ && span_of(p.payload) > 0) packets_[at] = p.payload;
  }

  void pull(int64_t, std::span<int16_t> out) {
    while (pcm_.size() < out.size()) decode_next();
    std::copy_n(pcm_.begin(), out.size(), out.begin());
    pcm_.erase(pcm_.begin(), pcm_.begin() + out.size());
  }

 private:
  using Payload = std::span<const uint8_t>;

  static int64_t span_of(Payload payload) { return opus_packet_get_nb_samples(payload.data(), payload.size(), 48000); }

  // Appends the next packet, or what stands in for it, to pcm_. Empty data asks for concealment.
  void decode_next() {
    Payload data;
    int64_t span = frame_ > 0 ? frame_ : 480;
    bool fec = false;
    if (!packets_.empty()) {
      const auto [at, next] = *packets_.begin();
      const int64_t gap = at - cursor_;
      fec = gap > 0 && frame_ > 0 && gap <= span_of(next) && opus_packet_has_lbrr(next.data(), next.size()) == 1;
      if (gap == 0) frame_ = span_of(next);
      if (gap == 0 || fec) data = next;
      span = gap == 0 ? frame_ : fec ? gap : std::min(gap, span);
    }
    const int count = span * rate_ / 48000;
    pcm_.resize(pcm_.size() + count);
    [[maybe_unused]] int made = opus_decode(decoder_, data.data(), data.size(), &pcm_[pcm_.size() - count], count, fec);
    cursor_ += span;
    packets_.erase(packets_.begin(), packets_.lower_bound(cursor_));
  }

  const int64_t rate_;
  int64_t cursor_;     // Where the next decode starts.
  int64_t frame_ = 0;  // The span of the last packet played.
  OpusDecoder* decoder_;
  std::optional<uint32_t> first_timestamp_;
  std::map<int64_t, Payload> packets_;
  std::vector<int16_t> pcm_;  // Decoded and not yet played.
};

int main(int argc, char** argv) { return run<OpusPeer>(argc, argv, {{"--delay-ms", "0"}}); }

/* Decodes frames of 61 bytes, in the AMR storage format and padded, from standard input to 16-bit samples. */
#include <opencore-amrnb/interf_dec.h>
#include <opencore-amrwb/dec_if.h>
#include <stdio.h>
#include <string.h>

int main(int argc, char **argv) {
    int wide = argc > 1 && strcmp(argv[1], "amr-wb") == 0;
    void *state = wide ? D_IF_init() : Decoder_Interface_init();
    unsigned char frame[61];
    short pcm[320];
    while (fread(frame, sizeof frame, 1, stdin) == 1) {
        (wide ? D_IF_decode : Decoder_Interface_Decode)(state, frame, pcm, 0);
        fwrite(pcm, sizeof *pcm, wide ? 320 : 160, stdout);
    }
    return 0;
}

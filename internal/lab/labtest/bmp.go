package labtest

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// DissectBMP has tshark read a BMP stream, and returns the values of each field.
//
// tshark 4.0 loses its place if a message spans TCP segments, so it is given
// segments of 16 whole messages, whose bounds it has to find by itself.
func DissectBMP(t testing.TB, stream []byte, fields ...string) map[string][]string {
	t.Helper()
	NeedTool(t, "tshark")
	NeedTool(t, "text2pcap")
	var dump strings.Builder
	for len(stream) > 0 {
		n := 0
		for i := 0; i < 16 && n < len(stream); i++ {
			if len(stream)-n < 6 {
				t.Fatalf("the stream ends within a header: %x", stream[n:])
			}
			n += max(6, int(binary.BigEndian.Uint32(stream[n+1:])))
		}
		if n > len(stream) {
			t.Fatalf("the stream ends %d bytes short of a whole message", n-len(stream))
		}
		fmt.Fprintf(&dump, "000000 % x\n", stream[:n])
		stream = stream[n:]
	}
	file := filepath.Join(t.TempDir(), "bmp.pcap")
	convert := exec.Command("text2pcap", "-q", "-T", "40000,11019", "-", file)
	convert.Stdin = strings.NewReader(dump.String())
	if out, err := convert.CombinedOutput(); err != nil {
		t.Fatalf("text2pcap: %v\n%s", err, out)
	}

	args := []string{"-n", "-r", file, "-d", "tcp.port==11019,bmp", "-T", "fields", "-E", "aggregator=|"}
	for _, f := range fields {
		args = append(args, "-e", f)
	}
	var complaints bytes.Buffer
	tshark := exec.Command("tshark", args...)
	tshark.Stderr = &complaints
	out, err := tshark.Output()
	if err != nil {
		t.Fatalf("tshark: %v\n%s", err, &complaints)
	}
	values := map[string][]string{}
	for line := range strings.Lines(string(out)) {
		for i, column := range strings.Split(strings.TrimSuffix(line, "\n"), "\t") {
			if column != "" {
				values[fields[i]] = append(values[fields[i]], strings.Split(column, "|")...)
			}
		}
	}
	return values
}

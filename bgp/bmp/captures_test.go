package bmp

import (
	"maps"
	"os"
	"path/filepath"
	"strconv"
	"testing"

	"vtpe/internal/lab/labtest"
)

func TestCollectorCountsRealRoutersMessagesAsTsharkDoes(t *testing.T) {
	files, err := filepath.Glob(filepath.Join(labtest.Shared(t, "captures/bmp"), "*.bmp"))
	if err != nil || len(files) == 0 {
		t.Fatalf("no captures: %v", err)
	}
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			stream, err := os.ReadFile(file)
			if err != nil {
				t.Fatal(err)
			}
			want := Counts{Label: 1, Unknown: 2}
			for _, kind := range labtest.DissectBMP(t, stream, "bmp.type")["bmp.type"] {
				n, err := strconv.Atoi(kind)
				if err != nil || n >= len(want.ByType) {
					t.Fatalf("tshark found a message of type %s", kind)
				}
				want.ByType[n]++
			}

			// The label comes last, so to know it is to have read all before it.
			c, unknown := listening(t, collectorConfig()), labtest.Unhex("03 00000009 c8 010203")
			send(t, c, loopback, unknown, stream, unknown, assign(Mapping{RD: testRD}, 16))
			eventually(t, "the end of the stream", func() bool {
				return maps.Equal(collected(c, loopback), map[Mapping]uint32{{RD: testRD}: 16})
			})
			r := c.Routers()[0]
			if r.Messages != want || r.Name == "" {
				t.Errorf("%q sent %+v, and tshark counts %+v", r.Name, r.Messages, want)
			}
			t.Logf("%s: %d messages, by type %v", r.Name, r.Messages.total()-3, r.Messages.ByType)
		})
	}
}

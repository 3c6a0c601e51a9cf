package bmp

import (
	"bytes"
	"errors"
	"io"
	"net/netip"
	"strings"
	"testing"

	"vtpe/internal/lab/labtest"
)

const (
	labelType = 251
	testRD    = 0x0000fde800000001 // 65000:1
)

func route(prefix string) Mapping {
	return Mapping{RD: testRD, Prefix: netip.MustParsePrefix(prefix)}
}

func nextHop(address string) Mapping {
	return Mapping{RD: testRD, NextHop: netip.MustParseAddr(address)}
}

var labelMessages = []struct {
	name    string
	mapping Mapping
	label   uint32
	bytes   string
}{
	{"instance", Mapping{RD: testRD}, 100, "03 00000015 fb 00 00 0008 0000fde800000001 000640"},
	{"IPv4 next hop", nextHop("10.0.0.2"), 16, "03 00000019 fb 10 00 000c 0000fde800000001 0a000002 000100"},
	{"IPv6 next hop", nextHop("2001:db8::2"), 1048575,
		"03 00000025 fb 10 00 0018 0000fde800000001 20010db8000000000000000000000002 fffff0"},
	{"IPv4 route", route("10.2.0.0/16"), 0x12345, "03 0000001a fb 20 00 000d 0000fde800000001 0a020000 10 123450"},
	{"default route", route("0.0.0.0/0"), 17, "03 0000001a fb 20 00 000d 0000fde800000001 00000000 00 000110"},
	{"IPv6 route", route("2001:db8::/32"), 600,
		"03 00000026 fb 20 00 0019 0000fde800000001 20010db8000000000000000000000000 20 002580"},
	{"withdrawal", route("10.2.0.0/16"), 0, "03 0000001a fb 20 00 000d 0000fde800000001 0a020000 10 000000"},
}

func TestLabelMessageBothWays(t *testing.T) {
	for _, c := range labelMessages {
		t.Run(c.name, func(t *testing.T) {
			want := labtest.Unhex(c.bytes)
			if got := appendLabel([]byte{9}, labelType, c.mapping, c.label); !bytes.Equal(got[1:], want) {
				t.Errorf("wrote %x, want %x", got[1:], want)
			}
			kind, body, err := newReader(bytes.NewReader(want)).next()
			if err != nil || kind != labelType {
				t.Fatalf("read type %d, %v", kind, err)
			}
			if m, label, err := parseLabel(body); m != c.mapping || label != c.label || err != nil {
				t.Errorf("read %v, %d, %v", m, label, err)
			}
		})
	}
}

func TestLabelMessageIgnoresReservedAndHostBits(t *testing.T) {
	m, label, err := parseLabel(labtest.Unhex("2f ff 000d 0000fde800000001 0a020304 10 00064f"))
	if m != route("10.2.0.0/16") || label != 100 || err != nil {
		t.Errorf("read %v, %d, %v", m, label, err)
	}
}

var badLabelBodies = []struct{ name, bytes, want string }{
	{"empty", "", "too short"},
	{"no label", "00 00 0008 0000fde800000001", "too short"},
	{"length too great", "00 00 0009 0000fde800000001 000640", "says it has 9 bytes, and has 8"},
	{"trailing byte", "00 00 0008 0000fde800000001 000640 00", "says it has 8 bytes, and has 9"},
	{"instance with an address", "00 00 000c 0000fde800000001 0a000002 000640", "mode 0 cannot have 4 bytes"},
	{"next hop absent", "10 00 0008 0000fde800000001 000640", "mode 1 cannot have 0 bytes"},
	{"route without a length", "20 00 000c 0000fde800000001 0a020000 000640", "mode 2 cannot have 4 bytes"},
	{"prefix too long", "20 00 000d 0000fde800000001 0a020000 21 000640", "10.2.0.0/33"},
	{"reserved label", "00 00 0008 0000fde800000001 0000d0", "label 13 for all of 65000:1 is reserved"},
	{"unknown mode", "30", "unknown label assignment mode"},
}

func TestBadLabelMessagesAreRefusedWithTheCause(t *testing.T) {
	for _, c := range badLabelBodies {
		if _, _, err := parseLabel(labtest.Unhex(c.bytes)); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: %v, want %q", c.name, err, c.want)
		}
	}
}

func TestBadFramingIsRefusedWithTheCause(t *testing.T) {
	for stream, want := range map[string]string{
		"01 00000006 04":    "BMP version 1",
		"03 00000005 04":    "message length 5",
		"03 00100001 04":    "message length 1048577",
		"03 000000":         "unexpected EOF",
		"03 00000008 04":    "unexpected EOF",
		"03 00000008 04 00": "unexpected EOF",
	} {
		_, _, err := newReader(bytes.NewReader(labtest.Unhex(stream))).next()
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v, want %q", stream, err, want)
		}
	}
}

func TestTheLongestMessageIsSkipped(t *testing.T) {
	b, start := begin(nil, 200)
	b = appendTermination(end(append(b, make([]byte, maxMessage-headerLen)...), start), 0)
	r := newReader(bytes.NewReader(b))
	for _, want := range []uint8{200, 5} {
		if kind, _, err := r.next(); kind != want || err != nil {
			t.Fatalf("read type %d, %v; want type %d", kind, err, want)
		}
	}
	if _, _, err := r.next(); !errors.Is(err, io.EOF) {
		t.Errorf("at the end: %v", err)
	}
}

func FuzzLabel(f *testing.F) {
	for _, c := range labelMessages {
		f.Add(labtest.Unhex(c.bytes)[headerLen:])
	}
	for _, c := range badLabelBodies {
		f.Add(labtest.Unhex(c.bytes))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		m, label, err := parseLabel(body)
		if err != nil {
			return
		}
		written := appendLabel(nil, labelType, m, label)[headerLen:]
		m2, label2, err := parseLabel(written)
		if m2 != m || label2 != label || err != nil || len(written) != len(body) {
			t.Errorf("%x is %v, %d, but comes back as %x: %v", body, m, label, written, err)
		}
	})
}

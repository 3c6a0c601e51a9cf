package pm

import (
	"bytes"
	"errors"
	"net/netip"
	"reflect"
	"testing"

	"vtpe/internal/lab/labtest"
)

const (
	second = 1700000000 << 32 // 6553f100 00000000
	zero   = " 0000000000000000 "
)

var (
	west = endpoint{rd: 0x0000fde800000001, pe: netip.MustParseAddr("192.0.2.1")}
	east = endpoint{rd: 0x0000fde800000002, pe: netip.MustParseAddr("192.0.2.2")}
)

// The bytes are worked out from the figures of RFC 6374 sections 3.1 to 3.3 and 3.5.
var vectors = []struct {
	name  string
	bytes string
	want  message
}{
	{
		"loss query with a source",
		"1000000a 00000044 83000000 00000140 6553f100000001f4 0000000000000064" + zero + zero + zero +
			"820e 0001 0000fde800000001 c0000201",
		message{kind: DLM, wide: true, querierFormat: 3, session: 5 << 6, times: [4]uint64{second + 500},
			counters: [4]uint64{100}, source: west},
	},
	{
		"loss response in 32-bit octets",
		"1000000a 08010034 43000000 00000140 6553f100000001f4 00000000000000c8" + zero +
			"0000000000000064 0000000000000062",
		message{
			kind: DLM, response: true, code: success, octets: true, querierFormat: 3, session: 5 << 6,
			times: [4]uint64{second + 500}, counters: [4]uint64{200, 0, 100, 98},
		},
	},
	{
		"delay query of class 5",
		"1000000c 0400002c 30000000 00000168 6553f100000001f4" + zero + zero + zero,
		message{kind: DM, oneClass: true, querierFormat: 3, session: 5<<6 | 40, times: [4]uint64{second + 500}},
	},
	{
		"delay response to a querier in NTP",
		"1000000c 0c01002c 23300000 00000168 6553f10000000bb8" + zero + "6553f100000001f4 6553f100000007d0",
		message{
			kind: DM, response: true, oneClass: true, code: success, querierFormat: 2, responderFormat: 3,
			preferredFormat: 3,
			session:         5<<6 | 40, times: [4]uint64{second + 3000, 0, second + 500, second + 2000},
		},
	},
	{
		"combined response with every TLV",
		"1000000d 08010082 82310000 00000140 0000000000000001 0000000000000002 0000000000000003 0000000000000004" +
			"0000000000000005 0000000000000006 0000000000000007 0000000000000008" +
			"821a 0002 0000fde800000002 20010db8000000000000000000000002 810e 0001 0000fde800000001 c0000201" +
			"0204 0000000a 0002abcd",
		message{
			kind: DLMDM, response: true, code: success, wide: true, querierFormat: 2, responderFormat: 3,
			preferredFormat: 1,
			session:         5 << 6, times: [4]uint64{1, 2, 3, 4}, counters: [4]uint64{5, 6, 7, 8},
			source: endpoint{east.rd, netip.MustParseAddr("2001:db8::2")}, destination: west,
			hasInterval: true, interval: 10, padding: []byte{0, 2, 0xab, 0xcd},
		},
	},
}

func TestMessagesMatchLiteralBytes(t *testing.T) {
	for _, v := range vectors {
		t.Run(v.name, func(t *testing.T) {
			b := labtest.Unhex(v.bytes)
			if got := v.want.marshal(nil); !bytes.Equal(got, b) {
				t.Errorf("marshal:\n got %x\nwant %x", got, b)
			}
			// A short Ethernet frame brings padding after the message.
			if got, err := parse(append(b, 0xff, 0xff)); err != nil || !reflect.DeepEqual(got, v.want) {
				t.Errorf("parse: %v\n got %+v\nwant %+v", err, got, v.want)
			}
		})
	}
}

func TestBadMessages(t *testing.T) {
	const body = "30000000 00000168" + zero + zero + zero + zero
	for name, c := range map[string]struct {
		bytes string
		want  error
	}{
		"no session":             {"1000000c 0400002c 30000000", errNotOurs},
		"not an ACH":             {"0000000c 0400002c" + body, errNotOurs},
		"ACH version 1":          {"1100000c 0400002c" + body, errNotOurs},
		"inferred loss":          {"1000000b 0400002c" + body, errNotOurs},
		"version 1":              {"1000000c 1400002c" + body, unsupportedVersion},
		"length below the fixed": {"1000000c 0400002b" + body, invalidMessage},
		"length beyond the end":  {"1000000c 0400002d" + body, invalidMessage},
		"half a TLV header":      {"1000000c 0400002d" + body + "80", invalidMessage},
		"TLV beyond the end":     {"1000000c 0400002f" + body + "8002ff", invalidMessage},
		"short interval":         {"1000000c 0400002f" + body + "020101", invalidMessage},
		"loopback request":       {"1000000c 0400002e" + body + "0300", unsupportedTLV},
		"unknown mandatory TLV":  {"1000000c 0400002e" + body + "7f00", unsupportedTLV},
		"unknown optional TLV":   {"1000000c 0400002e" + body + "ff00", nil},
	} {
		if _, err := parse(labtest.Unhex(c.bytes)); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, v := range vectors {
		f.Add(labtest.Unhex(v.bytes))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		m, err := parse(b)
		if err != nil || m.source == foreignEndpoint || m.destination == foreignEndpoint {
			return
		}
		if again, err := parse(m.marshal(nil)); err != nil || !reflect.DeepEqual(again, m) {
			t.Errorf("%x read as %+v, and once written again as %+v (%v)", b, m, again, err)
		}
	})
}

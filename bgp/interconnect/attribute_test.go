package interconnect

import (
	"bytes"
	"net/netip"
	"strings"
	"testing"

	"vtpe/bgp/interconnect/internal/vlan"
	"vtpe/internal/lab/labtest"
)

const endpointBytes = "0001 04 c0000201  02 6531 "

var (
	endpoint   = Endpoint{netip.MustParseAddr("192.0.2.1"), "e1"}
	attributes = map[string]struct {
		bytes     string
		want      attribute
		neverSent bool
	}{
		"no tag":  {endpointBytes + "00", attribute{Endpoint: endpoint}, false},
		"one tag": {endpointBytes + "04 81000064", attribute{endpoint, vlan.Tags{Inner: 100}}, false},
		"two tags": {
			endpointBytes + "08 8100000a 81000ffe", attribute{endpoint, vlan.Tags{Outer: 10, Inner: 4094}}, false,
		},
		"IPv6 and a binary port": {
			"0002 10 20010db8000000000000000000000001  03 00ff01  04 81000001",
			attribute{Endpoint{netip.MustParseAddr("2001:db8::1"), "\x00\xff\x01"}, vlan.Tags{Inner: 1}}, false,
		},
		"service tag and priority": {
			endpointBytes + "08 88a8f00a 8100a064", attribute{endpoint, vlan.Tags{Outer: 10, Inner: 100}}, true,
		},
		"zero value":   {endpointBytes + "04 00000000", attribute{Endpoint: endpoint}, true},
		"priority tag": {endpointBytes + "04 8100a000", attribute{Endpoint: endpoint}, true},
	}
	badAttributes = map[string]string{
		"":                                     "inside the address family",
		"0001":                                 "inside the system identifier",
		"0001 04 c00002":                       "inside the system identifier",
		"0001 04 c0000201 ff 6531":             "inside the port ID",
		"0001 04 c0000201 00 00":               "port ID is empty",
		"0002 04 c0000201 02 6531 00":          "family 2 and length 4",
		"0006 06 020000000001 02 6531 00":      "family 6 and length 6",
		endpointBytes:                          "inside the VLAN value",
		endpointBytes + "04 8100":              "inside the VLAN value",
		endpointBytes + "02 0064":              "has length 2",
		endpointBytes + "00 00":                "1 bytes follow",
		endpointBytes + "04 08000064":          "protocol 0x0800",
		endpointBytes + "04 81000fff":          "reserved VLAN ID 4095",
		endpointBytes + "08 8100000a 81000000": "reserved VLAN ID 0",
	}
)

func TestTheAttributeOnTheWire(t *testing.T) {
	for name, c := range attributes {
		if got, err := parseAttribute(labtest.Unhex(c.bytes)); err != nil || got != c.want {
			t.Errorf("%s: read %+v, %v; want %+v", name, got, err, c.want)
		}
		if got := c.want.marshal(); !c.neverSent && !bytes.Equal(got, labtest.Unhex(c.bytes)) {
			t.Errorf("%s: sent %x, want %s", name, got, c.bytes)
		}
	}
}

func TestBadAttributes(t *testing.T) {
	for b, want := range badAttributes {
		if _, err := parseAttribute(labtest.Unhex(b)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v, want %q", b, err, want)
		}
	}
}

func FuzzAttribute(f *testing.F) {
	for _, c := range attributes {
		f.Add(labtest.Unhex(c.bytes))
	}
	for b := range badAttributes {
		f.Add(labtest.Unhex(b))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		if a, err := parseAttribute(b); err == nil {
			if again, err := parseAttribute(a.marshal()); err != nil || again != a {
				t.Errorf("%+v came back as %+v, %v", a, again, err)
			}
		}
	})
}

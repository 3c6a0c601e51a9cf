package wire

import (
	"bytes"
	"fmt"
	"os"
	"slices"
	"testing"

	"vtpe/internal/lab/labtest"
)

// The expected values are what tshark reads from the same files, but for the
// VPNv6 prefix, of which tshark 4.0 shows only the label.

// captured returns the messages of one type in a capture. No message there
// spans packets, so it finds them by their marker.
func captured(t *testing.T, name string, want Type) (bodies [][]byte) {
	data, err := os.ReadFile(labtest.Shared(t, "captures/bgp/"+name))
	if err != nil {
		t.Fatal(err)
	}
	for i := bytes.Index(data, []byte(marker)); i >= 0; i = bytes.Index(data, []byte(marker)) {
		m, n, _ := Cut(data[i:])
		data = data[i+max(n, 1):]
		if m.Type == want {
			bodies = append(bodies, m.Body)
		}
	}
	return bodies
}

func capturedRoutes(t *testing.T, name string) (routes []string, ends int) {
	for _, body := range captured(t, name, TypeUpdate) {
		var u Update
		if err := u.Split(body); err != nil {
			t.Fatal(err)
		}
		if u.EndOfRIB() {
			ends++
			continue
		}
		f := map[Code]Family{{1, 128}: VPNv4, {2, 128}: VPNv6}[u.Reach.Code]
		via, err := ParseNextHop(f, u.Reach.NextHop)
		if err != nil {
			t.Fatal(err)
		}
		a, err := ParseAttributes(u.Attributes, internal)
		if err != nil {
			t.Fatal(err)
		}
		for nlri := u.Reach.NLRI; len(nlri) > 0; {
			key, label, rest, err := ParseVPN(f, nlri)
			if err != nil {
				t.Fatal(err)
			}
			wantBytes(t, key.Append(nil, label), fmt.Sprintf("%x", nlri[:len(nlri)-len(rest)]))
			targets := slices.Collect(a.Targets())
			routes = append(routes, fmt.Sprint(key, label, via, flat(a.ASPath), targets, len(a.Opaque)))
			nlri = rest
		}
	}
	return routes, ends
}

func TestCiscoSession(t *testing.T) {
	const name = "cisco-xr-7.10.1-mpls.bgp"
	open, err := ParseOpen(captured(t, name, TypeOpen)[0])
	if got := fmt.Sprint(open.Restart); got != "&{false false 2m0s [{{1 128} false} {{2 128} false}]}" {
		t.Errorf("graceful restart is read as %s", got)
	}
	open.Restart = nil
	wantOpen := "{4226809946 203.0.113.90 3m0s [{1 128} {2 128}] true true [{1 1} {1 2} {1 128}] <nil>} <nil>"
	if got := fmt.Sprint(open, err); got != wantOpen {
		t.Errorf("OPEN is read as %s", got)
	}
	routes, ends := capturedRoutes(t, name)
	if len(routes) != 27 || ends != 2 {
		t.Errorf("%d routes and %d End-of-RIB, want 27 and 2", len(routes), ends)
	}
	for _, want := range []string{
		"4226809879:15 192.0.2.23/32 65593 203.0.113.23 [4226809946 64496 4226809879] [64497:1] 0",
		"4226809875:17 192.0.2.218/31 17622 203.0.113.19 [4226809946 64496 4226809875] [64497:1] 0",
		"4226809946:12 192.0.2.90/32 24021 2001:db8:90::1 [4226809946] [64497:1] 0",
		"4226809946:12 2001:db8:192::90/128 24012 2001:db8:90::1 [4226809946] [64497:1] 0",
	} {
		if !slices.Contains(routes, want) {
			t.Errorf("no %s in %q", want, routes)
		}
	}
}

func TestCapturedAttrSetIsPassedOn(t *testing.T) {
	routes, _ := capturedRoutes(t, "vpnv4-attrset.pcap")
	if want := []string{"500:500 133.0.0.0/8 100208 12.4.4.4 [] [300:300] 39"}; !slices.Equal(routes, want) {
		t.Errorf("got %q, want %q", routes, want)
	}
}

func TestCapturedAS4Paths(t *testing.T) {
	var got []string
	for _, body := range captured(t, "as4.pcap", TypeUpdate) {
		var u Update
		if err := u.Split(body); err != nil {
			t.Fatal(err)
		}
		if bytes.Contains(u.Attributes, labtest.Unhex("5ba0")) { // AS_TRANS: the session has 2-byte ASNs
			a, err := ParseAttributes(u.Attributes, Peering{External: true})
			got = append(got, fmt.Sprint(flat(a.ASPath), err))
		}
	}
	want := []string{
		"[200 1 222222 333333 4294967290] <nil>",
		"[2764334674 200 1 222222 333333 4294967290] <nil>",
		"[2764334674 1] <nil>",
		"[2764334674 1] <nil>",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

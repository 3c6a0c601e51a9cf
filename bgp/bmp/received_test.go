package bmp

import (
	"bytes"
	"net/netip"
	"testing"
	"time"

	bt "vtpe/bgp/internal/bgptest"
	"vtpe/bgp/wire"
	"vtpe/internal/lab/labtest"
)

// dump returns all that a new station is sent.
func dump(e *Exporter, views Views) (all []byte) {
	f := e.openFeed(Station{Views: views}, func() {})
	defer f.close()
	for b := f.fill(nil); len(b) > 0; b = f.fill(nil) {
		all = append(all, b...)
	}
	return all
}

func TestPrePolicyRoutesAreTheBytesThatCame(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		_, e, _ := startPE(n)
		// No LOCAL_PREF, and an AIGP attribute, which is not kept.
		attributes := labtest.Unhex("400101 00 400200 801a0b 01000b 000000000000002a")
		vpn := wire.AppendUpdate(nil, wire.VPNv4.Code(0), wire.AppendNextHop(nil, wire.VPNv4, bt.Addr(2)),
			attributes, bt.VPN("2:1", "10.2.0.0/24").Append(nil, 100))
		n.Dial(2, 1).Establish().Send(vpn)
		// LOCAL_PREF, which eBGP ignores.
		unicast := bt.Message(wire.TypeUpdate,
			"0000 001b 400101 00 400206 0201 0000fe4d 400304 c000020b 400504 00000007  10 0a01")
		n.DialCE(11, 1, 1, 65101).Send(unicast)
		got := dump(e, PrePolicy)
		if !bytes.Contains(got, vpn) || !bytes.Contains(got, unicast) {
			t.Errorf("%x lacks %x or %x", got, vpn, unicast)
		}
	})
}

func TestALocRIBHasItsVRFsRouterID(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe, e, _ := startPE(n)
		own := netip.MustParseAddr("9.9.9.1")
		ids := map[string]netip.Addr{"red": own}
		e.Configure(Config{AS: bt.AS, RouterID: bt.Addr(1), VRFs: pe.VRFs, RouterIDs: ids})
		got := dump(e, LocRIB)
		for rd, id := range map[wire.RD]netip.Addr{0: bt.Addr(1), pe.VRFs[0].RD: own} {
			header, _ := peerHeader{kind: 3, rd: rd, as: bt.AS, id: id}.begin(nil, 0, 0, time.Time{})
			if !bytes.Contains(got, header[headerLen:]) {
				t.Errorf("no Loc-RIB has RD %v and identifier %v", rd, id)
			}
		}
	})
}

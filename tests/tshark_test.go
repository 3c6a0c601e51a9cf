package tests

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"vtpe/internal/lab"
	"vtpe/internal/lab/labtest"
	"vtpe/tests/internal/rig"
)

type fields map[string]any

func (wanted fields) check(e rig.Element) error {
	for name, value := range wanted {
		if got := e.Field(name); got != fmt.Sprint(value) {
			return fmt.Errorf("tshark reads %s as %q, want %v", name, got, value)
		}
	}
	return nil
}

// dissect returns tshark's reading of each frame.
func (n *network) dissect(frames []lab.Frame) []rig.Element {
	n.Helper()
	document := rig.Dissect(n, rig.Capture(frames))
	if len(document.Children) != len(frames) {
		n.Fatalf("tshark read %d of %d frames", len(document.Children), len(frames))
	}
	return document.Children
}

func TestTsharkReadsOurVPNRoutes(t *testing.T) {
	labtest.NeedTool(t, "tshark")
	n := newNetwork(t)
	a, b := n.red(lab.Relayed)
	a.RD, a.Export = "65000:77", []string{redTarget, "192.0.2.1:9"}
	a.pe.Out.Record()
	n.start()
	connect(a, b)

	const reach = "bgp.update.path_attribute.mp_reach_nlri."
	var updates []rig.Element
	for _, packet := range n.dissect(a.pe.Out.Recorded(isUnderlay)) {
		for _, message := range packet.Find("bgp") {
			if message.Field(reach+"safi") == "128" {
				updates = append(updates, message)
			}
		}
	}
	common := fields{
		"_ws.expert":                           "",
		"bgp.update.path_attribute.local_pref": 100,
		"bgp.ext_com.stype_tr_as2":             "0x02",
		"bgp.ext_com.value_as2":                65000,
		"bgp.ext_com.value_an4":                1,
		"bgp.ext_com.stype_tr_IP4":             "0x02",
		"bgp.ext_com.value_IP4":                "192.0.2.1",
		"bgp.ext_com.value_an2":                9,
		reach + "next_hop.rd":                  "0:0",
	}
	for afi, wanted := range map[string]fields{
		"1": {
			reach + "next_hop.ipv4":         "192.0.2.1",
			"bgp.label_stack":               fmt.Sprintf("%d (bottom)", a.vpnLabel()),
			"bgp.rd":                        "65000:77",
			"bgp.prefix_length":             24 + 64 + 24,
			"bgp.mp_reach_nlri_ipv4_prefix": "198.18.1.0",
		},
		"2": {
			reach + "next_hop.ipv6": "::ffff:192.0.2.1",
			"bgp.label_stack":       fmt.Sprintf("%d (bottom)", a.vpnLabel()),
		},
	} {
		i := slices.IndexFunc(updates, func(u rig.Element) bool { return u.Field(reach+"afi") == afi })
		if i < 0 {
			t.Fatalf("tshark finds no VPN route of AFI %s", afi)
		}
		n.must(common.check(updates[i]), wanted.check(updates[i]))
		// For IPv6 it has the RD and the prefix only in the label's caption.
		caption := updates[i].Find("bgp.label_stack")[0].Caption
		if afi == "2" && !strings.HasSuffix(caption, "RD=65000:77, IPv6=2001:db8:1::/64") {
			t.Errorf("tshark reads the IPv6 route as %q", caption)
		}
	}
}

func TestTsharkReadsOurLabelStacks(t *testing.T) {
	labtest.NeedTool(t, "tshark")
	n := newNetwork(t)
	a, b := n.red(lab.Relayed)
	b.PM["alternate-marking"] = false
	n.start()
	connect(a, b)
	vt, vpn, shape := b.vtLabel(a), b.vpnLabel(), lab.Shape{TTL: 40, TOS: 0x68}

	a.pe.Out.Record()
	frames := a.pe.Out.Recorded(a.deliver(b, lab.IPv4, 1, shape).Carries)
	a.pe.set(lab.Update(a.path()+"/vt/config/label-mode", "REPLACE"))
	a.awaitStack(b, vt)
	frames = append(frames, a.pe.Out.Recorded(a.deliver(b, lab.IPv6, 1, shape).Carries)...)

	const good = 1
	tunnel := fields{"gre.flags_and_version": "0x0000", "gre.proto": "0x8847", "udp.checksum.status": good}
	packets := n.dissect(frames)
	n.must(tunnel.check(packets[0]), fields{
		"ip.src": "192.0.2.1,198.18.1.2", "ip.dst": "192.0.2.2,198.18.2.2", "ip.checksum.status": "1,1",
		"mpls.label": fmt.Sprintf("%d,%d", vt, vpn), "mpls.bottom": "0,1", "mpls.exp": "3,3", "mpls.ttl": "39,39",
	}.check(packets[0]))
	n.must(tunnel.check(packets[1]), fields{
		"ip.src": "192.0.2.1", "ip.dst": "192.0.2.2", "ip.checksum.status": good, "ip.flags.df": 1,
		"ipv6.src": "2001:db8:1::2", "ipv6.dst": "2001:db8:2::2",
		"mpls.label": vt, "mpls.bottom": 1, "mpls.exp": 3, "mpls.ttl": 39,
	}.check(packets[1]))
}

// checkWithTshark has it read a customer's packet and a measurement message in the transport.
func (tr transport) checkWithTshark(a, b *vrf) {
	n := a.net
	n.Helper()
	labtest.NeedTool(n, "tshark")
	a.pe.Out.Record()
	data := a.pe.Out.Recorded(a.deliver(b, lab.IPv4, 1, lab.Shape{TTL: 40, TOS: 0x68}).Carries)[0]
	packets := n.dissect([]lab.Frame{data, n.awaitFrames(a.pe.Out, 1, lab.Frame.IsMeasurement)[0]})

	vt := b.vtLabel(a)
	if data.Labels[len(data.Labels)-2].Value == vt+1 {
		vt++
	}
	wanted := fields{
		"_ws.malformed": "", "mpls.label": fmt.Sprintf("%d,%d", vt, b.vpnLabel()),
		"mpls.bottom": "0,1", "mpls.exp": "3,3", "mpls.ttl": "39,39", "udp.checksum.status": "1",
	}
	outer := "eth:ethertype:" + map[lab.Family]string{lab.IPv4: "ip:", lab.IPv6: "ipv6:"}[tr.core]
	switch tr.encapsulation {
	case "GRE":
		outer += "gre:"
	case "UDP":
		outer += "udp:"
		wanted["udp.dstport"] = "6635,9"
		// 1 is good, 3 absent.
		wanted["udp.checksum.status"] = map[lab.Family]string{lab.IPv4: "3,1", lab.IPv6: "1,1"}[tr.core]
	case "MPLS":
		outer = "eth:ethertype:"
		transportEntry := fields{"mpls.label": transportLabel + 2, "mpls.bottom": 0, "mpls.exp": 3, "mpls.ttl": 255}
		for name, top := range transportEntry {
			wanted[name] = fmt.Sprint(top, ",", wanted[name])
		}
	}
	n.must(wanted.check(packets[0]), fields{"_ws.malformed": "", "mpls_pm.version": 0}.check(packets[1]))
	for i, inner := range []string{"mpls:ip:udp", "mpls:pwach:mplspm"} {
		if got := packets[i].Field("frame.protocols"); !strings.HasPrefix(got, outer+inner) {
			n.Errorf("tshark reads %s, want %s", got, outer+inner)
		}
	}
}

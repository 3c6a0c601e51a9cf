package border

import (
	"fmt"
	"slices"
	"testing"

	"vtpe/internal/lab"
	"vtpe/internal/lab/labtest"
	"vtpe/tests/internal/rig"
)

func TestTheLabFilesWorkUnchanged(t *testing.T) {
	labtest.NeedTool(t, "tshark")
	fileA, fileB := labtest.Shared(t, "lab/border1.yaml"), labtest.Shared(t, "lab/border2.yaml")
	a, b := newPair(t, newLab(t), lab.Relayed)
	a.run("--config", fileA)
	b.run("--config", fileB)
	a.awaitLink(want{"up": true, "discovery": "LLDP", "peer-system-id": "192.0.2.2", "peer-port-id": "border"})

	for _, vrf := range []string{"red", "blue"} {
		vlan := agreed(a, b, vrf)
		if vlan < 100 || vlan > 199 {
			t.Errorf("%s has VLAN %d", vrf, vlan)
		}
		transfer(a, b, vrf)
		// The customers share their addresses, so only a stream's payload tells whose a frame is.
		a.link.Out.Record()
		var streams []lab.StreamID
		for _, f := range lab.Families {
			s, err := a.sites[vrf].Stream(b.sites[vrf].Addr(f), lab.Shape{})
			rig.Must(t, err, lab.Flows{s}.Deliver(rig.Context(t), b.sites[vrf], 10))
			streams = append(streams, s.ID)
			for other, site := range b.sites {
				if other != vrf && site.Arrived(s).Packets > 0 {
					t.Errorf("packets of %s reached %s", vrf, other)
				}
			}
		}
		got := tshark(t, a.link.Out.Recorded(lab.Everything), "udp",
			"vlan.id", "vlan.etype", "ip.dst", "ipv6.dst", "udp.payload")
		for i, header := range []string{"0x0800 198.18.2.2", "0x86dd 2001:db8:2::2"} {
			if line := fmt.Sprintf("%d %s %08x00000009", vlan, header, streams[i]); !slices.Contains(got, line) {
				t.Errorf("tshark reads %q, without %q", got, line)
			}
		}
		counted := want{"counters/out-pkts": rig.AtLeast(20), "counters/in-octets": rig.AtLeast(512 << 10)}
		a.awaitAttachment(vrf, counted)
	}
}

func TestBulkTCPWithNoneOneAndTwoTags(t *testing.T) {
	labtest.NeedTool(t, "tshark")
	// On veth the tag travels beside the frame, as when a NIC strips it; on a wire, inside.
	for name, link := range map[string]lab.Link{"veth": lab.Veth, "wire": lab.Relayed} {
		t.Run(name, func(t *testing.T) {
			a, b := newPair(t, newLab(t), link)
			startPair(a, b, role("ACTIVE", 7, 7), role("PASSIVE", 7, 7), "red")
			for _, c := range []struct {
				vlan, outer int
				tags        string
				shown, told string // by vtpe show and vtpe explain
			}{
				{7, 0, "7 ", "7", "VLAN 7"},
				{8, 300, "300,8 ", "300 8", "VLAN 8 inside VLAN 300"},
				{0, 0, "", "untagged", "no tag"},
			} {
				for _, end := range []*border{b, a} {
					config := end.link.Path() + "/config"
					outer := lab.Delete(config + "/outer-vlan")
					if c.outer != 0 {
						outer = lab.Update(config+"/outer-vlan", c.outer)
					}
					vlans := lab.Object{"vlan-min": c.vlan, "vlan-max": c.vlan, "hold-down": 1}
					end.set(outer, lab.Update(config, vlans))
				}
				a.awaitAttachment("red", want{"up": true, "vlan": c.vlan})
				agreed(a, b, "red")
				transfer(a, b, "red")
				if link == lab.Relayed {
					a.shows(c.shown, c.told)
					a.link.Out.Record()
				}
				from, to := a.sites["red"], b.sites["red"]
				for _, f := range lab.Families {
					rig.Must(t, from.Transfer(rig.Context(t), to, to.Addr(f), 4<<20))
				}
				if link == lab.Relayed {
					frames := a.link.Out.Recorded(func(f lab.Frame) bool { return len(f.Bytes) > 1400 })
					sample := slices.Concat(frames[:5], frames[len(frames)-5:])
					got := tshark(t, sample, "tcp", "vlan.id", "ip.dst", "ipv6.dst")
					if lines := []string{c.tags + "198.18.2.2", c.tags + "2001:db8:2::2"}; !slices.Equal(got, lines) {
						t.Errorf("tshark reads %q, want %q", got, lines)
					}
				}
			}
		})
	}
}

// shows checks what the commands say of red's way over the link.
func (b *border) shows(vlan, tags string) {
	b.t.Helper()
	sh := rig.Shell{T: b.t, Host: b.node.Host, Binary: vtpe}
	sh.Lists("show interconnect", `border \S+ ACTIVE 192.0.2.2 border red `+vlan+` UP [1-9]\S* [1-9]\S*`)
	sh.Lists("show routes --prefix 198.18.2.0/24", "red 198.18.2.0/24 bgp border - border")
	sh.Prints("explain red 198.18.2.2", ".* goes over border link border.",
		"Frame plain IP with "+tags+", to border PE .*")
}

// Three ASes in a ring, each with a link to both others.
func TestRoutesCrossSeveralLinksWithoutLooping(t *testing.T) {
	l := newLab(t)
	ring := []*border{newBorder(t, l, 1), newBorder(t, l, 2), newBorder(t, l, 3)}
	var links [3][2]lab.BorderEnd
	for _, b := range ring {
		b.start(b.vrfs("red"))
	}
	for i, a := range ring {
		b := ring[(i+1)%3]
		var err error
		links[i], err = lab.JoinBorders(a.node.Host, b.node.Host, uint8(i), lab.Veth)
		rig.Must(t, err)
		a.set(links[i][0].Declare(b.as(), role("ACTIVE", 10, 20)))
		b.set(links[i][1].Declare(a.as(), role("PASSIVE", 10, 20)))
	}
	a, b, c := ring[0], ring[1], ring[2]
	for i, near := range ring {
		near.Await(t, links[i][0].AttachmentPath("red"), want{"state/up": true})
	}
	transfer(a, b, "red")
	transfer(a, c, "red")

	rig.Must(t, a.node.Netlink.LinkSetDown(link(t, a.node.Host, links[0][0].Interface)))
	b.Await(t, links[0][1].Path(), want{"state/reason": "INTERFACE_DOWN"})
	sh := rig.Shell{T: t, Host: b.node.Host, Binary: vtpe}
	sh.Lists("show interconnect --unhealthy", links[0][1].Interface+" .* red .* DOWN .* interface down")
	transfer(a, b, "red") // by way of c
	c.Await(t, links[1][1].AttachmentPath("red"), want{"state/counters/out-octets": rig.AtLeast(512 << 10)})

	// With its source gone, a route must vanish and not circle.
	a.set(lab.Delete(lab.InstancePath("red") + "/interfaces"))
	for _, far := range []*border{b, c} {
		far.awaitRoute("red", lab.Subnet(1).Prefix(lab.IPv4), false)
	}
}

package tests

import (
	"net/netip"

	"vtpe/internal/lab"
)

// busyBorder gives a PE a border link with a VRF attached, and a link that is down.
func busyBorder(pe *node) {
	n := pe.net
	n.Helper()
	const farAS = lab.AS + 1
	far := n.addNode(77, lab.Veth)
	ends, err := lab.JoinBorders(pe.Host, far.Host, 0, lab.Veth)
	n.must(err)
	crossing := func(p *node) lab.Edit {
		target := []string{"65000:77"}
		static := map[netip.Prefix]string{lab.Subnet(p.Number()).Prefix(lab.IPv4): "DROP"}
		v := lab.VRF{Name: "crossing", RD: p.Address.String() + ":77", Import: target, Export: target, Static: static}
		return lab.Edits(v.Add(), lab.Interconnect(v.Name, true))
	}
	far.start()
	far.set(
		lab.Config{Address: far.Address}.InAS(farAS),
		ends[1].Declare(lab.AS, lab.Object{"role": "PASSIVE"}),
		crossing(far),
	)
	absent := lab.BorderEnd{Interface: "absent", Peer: netip.MustParseAddr("203.0.113.254")}
	pe.set(
		ends[0].Declare(farAS, lab.Object{"role": "ACTIVE"}),
		absent.Declare(farAS, lab.Object{"role": "ACTIVE"}),
		crossing(pe),
	)
	pe.await(ends[0].AttachmentPath("crossing"), want{"state/up": true})
}

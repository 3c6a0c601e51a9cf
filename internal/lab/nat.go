package lab

import (
	"errors"
	"fmt"
	"net/netip"
)

// AddNodeBehindNAT attaches node n to the core through a one-to-one NAT of nftables, which has the node's
// Address. It also returns the address that the node itself has, which is the same behind every NAT.
//
//	node ── link ── NAT ── core
func (l *Lab) AddNodeBehindNAT(name string, n uint8, link Link) (node *Node, private netip.Addr, err error) {
	nat, err := l.AddNode(name+"-nat", n, Veth)
	if err != nil {
		return nil, private, err
	}
	if node, err = l.newNode(name, n); err != nil {
		return nil, private, err
	}
	if err := errors.Join(nat.forward(), node.connectCore(nat.Host, name, link)); err != nil {
		return nil, private, err
	}

	family, all, gateway := "ip", netip.MustParsePrefix("0.0.0.0/0"), netip.MustParsePrefix("10.0.0.0/31")
	if node.Address.Is6() {
		family, all, gateway = "ip6", netip.MustParsePrefix("::/0"), netip.MustParsePrefix("fd00::2/127")
	}
	private = next(gateway).Addr()
	core, _ := l.underlay.link(n)
	_, removeErr := node.Run("ip", "address", "delete", hostPrefix(node.Address).String(), "dev", "lo")
	_, nftErr := nat.Run("nft", fmt.Sprintf(natRules, family, node.Address, private))
	return node, private, errors.Join(removeErr, nftErr,
		nat.Up(name, gateway),
		node.Up(CoreInterface, next(gateway)),
		nat.Route(all, core.Addr(), netip.Addr{}),
		node.Route(all, gateway.Addr(), netip.Addr{}),
	)
}

// natRules takes the family, the public address and the private one.
const natRules = `table %[1]s nat {
	chain inbound { type nat hook prerouting priority dstnat; %[1]s daddr %[2]s dnat to %[3]s; }
	chain outbound { type nat hook postrouting priority srcnat; %[1]s saddr %[3]s snat to %[2]s; }
}`

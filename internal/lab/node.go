package lab

import (
	"errors"
	"net/netip"
)

// CoreInterface is every node's interface to the core.
const CoreInterface = "core"

const (
	siteMTU = 1500
	coreMTU = 1600 // room for a tunnel header and labels
)

var loopbacks = netip.MustParsePrefix("192.0.2.0/24")

// A Link is a way to join a node to the core.
type Link int

const (
	// Veth is a veth pair: fast, with the kernel's offloads.
	Veth Link = iota
	// Relayed is a [Wire] in each direction.
	Relayed
)

// A Node is a provider's router: a host with a loopback address that all
// other nodes can reach through the core.
type Node struct {
	*Host
	Address netip.Addr
	// Out carries frames to the core, and In from it. They are nil on a veth link.
	Out, In *Wire
}

// Address returns the loopback address of node n.
func Address(n uint8) netip.Addr { return netip.AddrFrom4([4]byte{192, 0, 2, n}) }

// AddNode attaches node n, from 1 to 127, to the core.
func (l *Lab) AddNode(name string, n uint8, link Link) (*Node, error) {
	host, err := l.addHost(name)
	if err != nil {
		return nil, err
	}
	node := &Node{Host: host, Address: Address(n)}
	if link == Relayed {
		node.Out, node.In, err = l.relay(host, CoreInterface, l.core, name)
	} else {
		err = veth(host, CoreInterface, l.core, name, coreMTU)
	}
	if err != nil {
		return nil, err
	}
	far := netip.AddrFrom4([4]byte{198, 51, 100, 2 * n})
	near, loopback := far.Next(), netip.PrefixFrom(node.Address, 32)
	return node, errors.Join(
		host.Sysctl("net/ipv4/ip_forward", "0"), // a new namespace inherits the machine's
		host.Up("lo", loopback),
		host.Up(CoreInterface, netip.PrefixFrom(near, 31)),
		l.core.Up(name, netip.PrefixFrom(far, 31)),
		host.Route(loopbacks, far, node.Address),
		l.core.Route(loopback, near, netip.Addr{}),
	)
}

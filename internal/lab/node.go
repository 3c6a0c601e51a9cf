package lab

import (
	"errors"
	"fmt"
	"net/netip"
)

// CoreInterface is every node's interface to the core.
const CoreInterface = "core"

const (
	siteMTU = 1500
	coreMTU = 1600 // room for a tunnel header and labels
)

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
	// Binary, if not empty, is the vtpe that the node starts in place of the lab's.
	Binary string
}

// AddNode attaches node n, from 1 to 127, to the core.
func (l *Lab) AddNode(name string, n uint8, link Link) (*Node, error) {
	return l.addNodeAt(l.core, name, n, link)
}

func (l *Lab) addNodeAt(router *Host, name string, n uint8, link Link) (*Node, error) {
	node, err := l.newNode(name, n)
	if err != nil {
		return nil, err
	}
	if err := node.connectCore(router, name, link); err != nil {
		return nil, err
	}
	far, near := l.underlay.link(n)
	return node, errors.Join(
		node.Up(CoreInterface, near),
		router.Up(name, far),
		node.Route(l.underlay.loopbacks, far.Addr(), node.Address),
		router.Route(hostPrefix(node.Address), near.Addr(), netip.Addr{}),
	)
}

// AddAdjacent adds nodes 1 and 2, joined to each other and not to the core,
// which switches no labels.
func (l *Lab) AddAdjacent(link Link) (nodes [2]*Node, err error) {
	for i := range nodes {
		if nodes[i], err = l.newNode(fmt.Sprint("node", i+1), uint8(i+1)); err != nil {
			return nodes, err
		}
	}
	a, b := nodes[0], nodes[1]
	if err := a.connectCore(b.Host, CoreInterface, link); err != nil {
		return nodes, err
	}
	b.Out, b.In = a.In, a.Out
	atB, atA := l.underlay.link(1)
	return nodes, errors.Join(
		a.Up(CoreInterface, atA),
		b.Up(CoreInterface, atB),
		a.Route(l.underlay.loopbacks, atB.Addr(), a.Address),
		b.Route(l.underlay.loopbacks, atA.Addr(), b.Address),
	)
}

func (l *Lab) newNode(name string, n uint8) (*Node, error) {
	host, err := l.addHost(name)
	if err != nil {
		return nil, err
	}
	node := &Node{Host: host, Address: l.underlay.loopback(n)}
	return node, errors.Join(
		host.Sysctl("net/ipv4/ip_forward", "0"), // a new namespace inherits the machine's
		host.Sysctl("net/ipv6/conf/default/accept_dad", "0"),
		// A client that dials before the daemon listens could take its port, by a TCP self-connect.
		host.Sysctl("net/ipv4/ip_local_reserved_ports", fmt.Sprint(gnmiAddress.Port())),
		host.Up("lo", hostPrefix(node.Address)),
	)
}

// connectCore joins the node's core interface to a new interface of another host.
func (n *Node) connectCore(other *Host, iface string, link Link) (err error) {
	if link == Relayed {
		n.Out, n.In, err = n.lab.relay(n.Host, CoreInterface, other, iface)
		return err
	}
	return veth(n.Host, CoreInterface, other, iface, coreMTU)
}

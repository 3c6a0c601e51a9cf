package lab

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/openconfig/gnmi/proto/gnmi"
)

// BorderInterface is the usual name of a node's link to another AS.
const BorderInterface = "border"

// A BorderEnd is one end of a link between two ASes.
type BorderEnd struct {
	Interface     string
	Address, Peer netip.Addr
	// Out carries frames to the other end. It is nil on a veth link.
	Out *Wire
}

// JoinBorders joins two hosts by border link n, from 0 to 63, on a /30 of 203.0.113.0/24.
func JoinBorders(a, b *Host, n uint8, link Link) (ends [2]BorderEnd, err error) {
	name := BorderInterface
	if n > 0 {
		name = fmt.Sprint(name, n)
	}
	first := netip.AddrFrom4([4]byte{203, 0, 113, 4*n + 1})
	ends = [2]BorderEnd{{name, first, first.Next(), nil}, {name, first.Next(), first, nil}}
	if link == Relayed {
		ends[0].Out, ends[1].Out, err = a.lab.relay(a, name, b, name)
	} else {
		err = veth(a, name, b, name, coreMTU)
	}
	if err != nil {
		return ends, err
	}
	return ends, errors.Join(
		a.Up(name, netip.PrefixFrom(ends[0].Address, 30)),
		b.Up(name, netip.PrefixFrom(ends[1].Address, 30)),
	)
}

// Path returns the path of the link.
func (e BorderEnd) Path() string { return "/interconnect/links/link[interface=" + e.Interface + "]" }

// AttachmentPath returns the path of a VRF's attachment to the link.
func (e BorderEnd) AttachmentPath(vrf string) string {
	return e.Path() + "/attachments/attachment[network-instance=" + vrf + "]"
}

// Declare adds the link, with these leaves of its configuration, and a session over it.
func (e BorderEnd) Declare(peerAS uint32, leaves Object) Edit {
	var families []Object
	for _, name := range []string{"L3VPN_IPV4_UNICAST", "L3VPN_IPV6_UNICAST"} {
		families = append(families, Object{"afi-safi-name": name, "config": Object{"enabled": true}})
	}
	return Edits(
		Update(NeighborPath(e.Peer), Object{
			"config":    Object{"peer-as": peerAS, "auth-password": "only for the lab"},
			"timers":    Object{"config": Object{"connect-retry": 1}},
			"afi-safis": container("afi-safi", families),
		}),
		Update(e.Path()+"/config/neighbor", e.Peer),
		Update(e.Path()+"/config", leaves),
	)
}

// InAS replaces the whole configuration, with the node and its neighbors in another AS.
func (c Config) InAS(as uint32) Edit {
	edits := []Edit{Replace("/", c), Update(BGPPath+"/global/config/as", as)}
	for _, n := range c.Neighbors {
		edits = append(edits, Update(NeighborPath(n.Address)+"/config/peer-as", as))
	}
	return Edits(edits...)
}

// Add adds the VRF and its interfaces.
func (v VRF) Add() Edit {
	edits := []Edit{Update(InstancePath(v.Name), v)}
	for _, i := range v.Interfaces {
		edits = append(edits, Update("/interfaces/interface[name="+i.Name+"]", i))
	}
	return Edits(edits...)
}

// Interconnect lets a VRF be attached to border links, or not.
func Interconnect(vrf string, enabled bool) Edit {
	return Update(InstancePath(vrf)+"/interconnect/config/enabled", enabled)
}

// Edits makes one edit of several.
func Edits(edits ...Edit) Edit {
	return func(r *gnmi.SetRequest) (err error) {
		for _, edit := range edits {
			err = errors.Join(err, edit(r))
		}
		return err
	}
}

package router

import (
	"vtpe/server"
)

// The nodes under which the router has state of its own.
const (
	interfacePath = "/interfaces/interface"
	transportPath = "/transport"
	peerPath      = "/transport/peers/peer"
	instancePath  = "/network-instances/network-instance"
	tunnelPath    = instancePath + "/vt/tunnels/tunnel"
	neighborPath  = instancePath + "/protocols/protocol/bgp/neighbors/neighbor"
	familyPath    = neighborPath + "/afi-safis/afi-safi"
)

type emitter = func(keys []string, leaves []server.Leaf)

// leaves collects the leaves of one entry.
type leaves []server.Leaf

func (l *leaves) add(path string, value any) {
	*l = append(*l, server.Leaf{Path: path, Value: value})
}

// Sources returns the router's state, for the server to stream.
func (r *Router) Sources() []server.Source {
	return []server.Source{
		{Path: interfacePath, Read: r.readInterfaces, Polled: true},
		{Path: peerPath, Read: r.readPeers, Polled: true},
		{Path: transportPath, Read: r.readTransport, Polled: true},
		{Path: instancePath, Read: r.readInstances},
		{Path: tunnelPath, Read: r.tunnels.read, Polled: true},
		{Path: neighborPath, Read: r.readNeighbors, Polled: true},
		{Path: familyPath, Read: r.readFamilies, Polled: true},
	}
}

// matches reports whether a key was asked for.
func matches(asked, key string) bool { return asked == "" || asked == key }

func (r *Router) readInstances(asked []string, emit emitter) {
	for _, v := range r.running.Load().FIB.VRFs {
		if !matches(asked[0], v.Name) {
			continue
		}
		var l leaves
		if r.fib != nil {
			if table, ok := r.fib.Table(v.Name); ok {
				l.add("state/table-id", uint64(table))
			}
		}
		if label, ok := r.vpn.Label(v.Name); ok {
			l.add("state/vpn-label", uint64(label))
		}
		emit([]string{v.Name}, l)
	}
}

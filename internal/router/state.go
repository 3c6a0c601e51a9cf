package router

import (
	"strconv"
	"time"

	"vtpe/bgp/wire"
	"vtpe/internal/model"
	"vtpe/server"
)

// The containers that have a source to themselves, so that it is read only when they are asked for.
const (
	forwardingPath = model.Instance + "/" + model.InstanceForwardingState
	tableSizePath  = model.Instance + "/" + model.InstanceAFTsState
	collectorPath  = model.BMP + "/" + model.BMPCollector
)

type emitter = func(keys []string, leaves []server.Leaf)

// leaves collects the leaves of one entry.
type leaves []server.Leaf

func (l *leaves) add(path string, value any) {
	*l = append(*l, server.Leaf{Path: path, Value: value})
}

// addText leaves out the empty text.
func (l *leaves) addText(path, value string) {
	if value != "" {
		l.add(path, value)
	}
}

// addTime leaves out what has not happened.
func (l *leaves) addTime(path string, t time.Time) {
	if !t.IsZero() {
		l.add(path, uint64(t.UnixNano()))
	}
}

func decimal(n uint64) string { return strconv.FormatUint(n, 10) }

// Sources returns the router's state, for the server to stream.
func (r *Router) Sources() []server.Source {
	return append(r.monitoring.sources(), []server.Source{
		{Path: model.Interface, Read: r.readInterfaces, Polled: true},
		{Path: model.Subinterface, Read: r.readSubinterfaces, Polled: true},
		{Path: model.Peer, Read: r.readPeers, Polled: true},
		{Path: model.CorePath, Read: r.readCorePaths, Polled: true},
		{Path: model.Resource, Read: r.readResources, Polled: true},
		{Path: model.Transport, Read: r.readTransport, Polled: true},
		{Path: model.Problem, Read: r.readProblems},
		{Path: model.Instance, Read: r.readInstances, Polled: true},
		{Path: forwardingPath, Read: r.readForwarding, Polled: true},
		{Path: model.Tunnel, Read: r.tunnels.read, Polled: true},
		{Path: model.Neighbor, Read: r.readNeighbors, Polled: true, Implied: true},
		{Path: model.Family, Read: r.readFamilies, Polled: true, Implied: true},
		{Path: model.VPNRoute, Read: r.readVPNRoutes},
		{Path: model.IPv4Entry, Read: r.readEntries(wire.IPv4)},
		{Path: model.IPv6Entry, Read: r.readEntries(wire.IPv6)},
		{Path: model.NextHopGroup, Read: r.readGroups},
		{Path: model.GroupMember, Read: r.readMembers},
		{Path: model.NextHop, Read: r.readNextHops},
		{Path: tableSizePath, Read: r.readTableSizes, Polled: true},
		{Path: model.UnusedRoute, Read: r.readUnused},
		{Path: model.RouteLabel, Read: r.readRouteLabels},
		{Path: model.Link, Read: r.readLinks, Polled: true},
		{Path: model.Attachment, Read: r.readAttachments, Polled: true},
		{Path: model.LLDP, Read: r.readLLDP, Polled: true},
		{Path: model.LLDPInterface, Read: r.readLLDPInterfaces, Polled: true},
		{Path: model.LLDPNeighbor, Read: r.readLLDPNeighbors, Polled: true},
		{Path: model.LLDPAddress, Read: r.readLLDPAddresses, Polled: true},
		{Path: model.LLDPCapability, Read: r.readLLDPCapabilities, Polled: true},
	}...)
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
				l.add(model.InstanceTableID, uint64(table))
			}
		}
		if label, ok := r.vpn.Label(v.Name); ok {
			l.add(model.InstanceVPNLabel, uint64(label))
		}
		emit([]string{v.Name}, l)
	}
}

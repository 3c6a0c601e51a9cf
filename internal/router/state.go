package router

import (
	"strconv"
	"time"

	"vtpe/bgp/wire"
	"vtpe/server"
)

// The nodes under which the router has state of its own.
const (
	interfacePath  = "/interfaces/interface"
	transportPath  = "/transport"
	peerPath       = "/transport/peers/peer"
	corePathPath   = peerPath + "/paths/path"
	resourcePath   = transportPath + "/resources/resource"
	instancePath   = "/network-instances/network-instance"
	tunnelPath     = instancePath + "/vt/tunnels/tunnel"
	bgpPath        = instancePath + "/protocols/protocol/bgp"
	neighborPath   = bgpPath + "/neighbors/neighbor"
	familyPath     = neighborPath + "/afi-safis/afi-safi"
	vpnRoutePath   = bgpPath + "/rib/vpn-routes/route"
	ipv4EntryPath  = instancePath + "/afts/ipv4-unicast/ipv4-entry"
	ipv6EntryPath  = instancePath + "/afts/ipv6-unicast/ipv6-entry"
	groupPath      = instancePath + "/afts/next-hop-groups/next-hop-group"
	memberPath     = groupPath + "/next-hops/next-hop"
	nextHopPath    = instancePath + "/afts/next-hops/next-hop"
	tableSizePath  = instancePath + "/afts/state"
	unusedPath     = instancePath + "/afts/unused-routes/unused-route"
	routeLabelPath = instancePath + "/afts/route-labels/route-label"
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
		{Path: interfacePath, Read: r.readInterfaces, Polled: true},
		{Path: peerPath, Read: r.readPeers, Polled: true},
		{Path: corePathPath, Read: r.readCorePaths, Polled: true},
		{Path: resourcePath, Read: r.readResources, Polled: true},
		{Path: transportPath, Read: r.readTransport, Polled: true},
		{Path: instancePath, Read: r.readInstances},
		{Path: forwardingPath, Read: r.readForwarding, Polled: true},
		{Path: tunnelPath, Read: r.tunnels.read, Polled: true},
		{Path: neighborPath, Read: r.readNeighbors, Polled: true},
		{Path: familyPath, Read: r.readFamilies, Polled: true, Implied: true},
		{Path: vpnRoutePath, Read: r.readVPNRoutes},
		{Path: ipv4EntryPath, Read: r.readEntries(wire.IPv4)},
		{Path: ipv6EntryPath, Read: r.readEntries(wire.IPv6)},
		{Path: groupPath, Read: r.readGroups},
		{Path: memberPath, Read: r.readMembers},
		{Path: nextHopPath, Read: r.readNextHops},
		{Path: tableSizePath, Read: r.readTableSizes, Polled: true},
		{Path: unusedPath, Read: r.readUnused},
		{Path: routeLabelPath, Read: r.readRouteLabels},
		{Path: linkPath, Read: r.readLinks, Polled: true},
		{Path: attachmentPath, Read: r.readAttachments, Polled: true},
		{Path: lldpPath, Read: r.readLLDP, Polled: true},
		{Path: lldpPortPath, Read: r.readLLDPPorts, Polled: true},
		{Path: lldpNeighborPath, Read: r.readLLDPNeighbors, Polled: true},
		{Path: lldpAddressPath, Read: r.readLLDPAddresses, Polled: true},
		{Path: lldpCapabilityPath, Read: r.readLLDPCapabilities, Polled: true},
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
				l.add("state/table-id", uint64(table))
			}
		}
		if label, ok := r.vpn.Label(v.Name); ok {
			l.add("state/vpn-label", uint64(label))
		}
		emit([]string{v.Name}, l)
	}
}

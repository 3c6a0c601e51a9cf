package router

import (
	"iter"
	"time"

	"vtpe/bgp/interconnect"
	"vtpe/fib"
	"vtpe/internal/lldp"
	"vtpe/internal/model"
)

var (
	// lldpCapabilities is in the order of their bits.
	lldpCapabilities = []string{
		"OTHER", "REPEATER", "MAC_BRIDGE", "WLAN_ACCESS_POINT", "ROUTER", "TELEPHONE",
		"DOCSIS_CABLE_DEVICE", "STATION_ONLY", "C_VLAN", "S_VLAN", "TWO_PORT_MAC_RELAY",
	}
	lldpNumberings = map[uint8]string{1: "UNKNOWN", 2: "IFINDEX", 3: "SYSTEM_PORT_NUMBER"}
)

func (r *Router) borderChanged(link, vrf string) {
	if vrf != "" {
		r.changes.Mark(model.Attachment, link, vrf)
		return
	}
	r.changes.Mark(model.Link, link)
	r.changes.Mark(model.LLDPNeighbor, link, "")
}

func (r *Router) links(asked string) iter.Seq[interconnect.Link] {
	return func(yield func(interconnect.Link) bool) {
		for _, link := range r.running.Load().Interconnect.Links {
			if matches(asked, link.Interface) && !yield(link) {
				return
			}
		}
	}
}

func (r *Router) readLinks(asked []string, emit emitter) {
	for link := range r.links(asked[0]) {
		var l leaves
		s := r.borders.Link(link.Interface)
		l.add(model.LinkUp, s.Reason == "")
		l.addText(model.LinkReason, s.Reason)
		discovery := "LLDP"
		if link.Peer.System.IsValid() {
			discovery = "MANUAL"
		}
		l.add(model.LinkDiscovery, discovery)
		if discovery == "LLDP" && s.Peer.System.IsValid() {
			l.add(model.LinkPeerSystemID, s.Peer.System.String())
			l.add(model.LinkPeerPortID, lldp.ID{Value: s.Peer.Port}.String())
		}
		l.add(model.LinkRefusalsSent, s.Refusals.Sent)
		l.add(model.LinkRefusalsReceived, s.Refusals.Received)
		l.add(model.LinkUnusedRoutesNoAttribute, s.Unused.NoAttribute)
		l.add(model.LinkUnusedRoutesWrongEndpoint, s.Unused.WrongEndpoint)
		l.add(model.LinkUnusedRoutesNoVRF, s.Unused.NoVRF)
		l.add(model.LinkUnusedRoutesSeveralVRFs, s.Unused.SeveralVRFs)
		emit([]string{link.Interface}, l)
	}
}

func (r *Router) readAttachments(asked []string, emit emitter) {
	for link := range r.links(asked[0]) {
		for _, a := range r.borders.Attachments(link.Interface, asked[1]) {
			var l leaves
			l.add(model.AttachmentUp, a.Attached && a.Reason == "")
			l.addText(model.AttachmentReason, a.Reason)
			if a.Attached {
				l.add(model.AttachmentVLAN, uint64(a.VLAN))
			}
			if r.fib != nil {
				if c, ok := r.fib.AttachmentCounters(fib.AttachmentKey{VRF: a.VRF, Link: link.Interface}); ok {
					l.add(model.AttachmentCountersOutPkts, c.OutPackets)
					l.add(model.AttachmentCountersOutOctets, c.OutOctets)
					l.add(model.AttachmentCountersInPkts, c.InPackets)
					l.add(model.AttachmentCountersInOctets, c.InOctets)
				}
			}
			emit([]string{link.Interface, a.VRF}, l)
		}
	}
}

func (r *Router) readLLDP(_ []string, emit emitter) {
	var l leaves
	if c := r.running.Load().Interconnect; len(c.Links) > 0 && c.LLDP.Enabled {
		id := lldp.Config{Address: c.SystemID}.Chassis()
		l.add(model.LLDPChassisID, id.String())
		l.add(model.LLDPChassisIDType, string(id.Kind))
		l.addText(model.LLDPSystemName, c.LLDP.SystemName)
	}
	emit(nil, l)
}

func (r *Router) readLLDPInterfaces(asked []string, emit emitter) {
	for link := range r.links(asked[0]) {
		var l leaves
		_, c := r.borders.LLDP(link.Interface)
		l.add(model.LLDPInterfaceName, link.Interface)
		l.add(model.LLDPInterfaceCountersFrameIn, c.In)
		l.add(model.LLDPInterfaceCountersFrameOut, c.Out)
		l.add(model.LLDPInterfaceCountersFrameErrorIn, c.Malformed)
		l.add(model.LLDPInterfaceCountersFrameDiscard, c.Discarded)
		l.add(model.LLDPInterfaceCountersEntriesAgedOut, c.AgedOut)
		emit([]string{link.Interface}, l)
	}
}

func (r *Router) eachLLDPNeighbor(asked string, visit func(port, id string, n lldp.Neighbor)) {
	for link := range r.links(asked) {
		neighbors, _ := r.borders.LLDP(link.Interface)
		for _, n := range neighbors {
			visit(link.Interface, decimal(n.Number), n)
		}
	}
}

func (r *Router) readLLDPNeighbors(asked []string, emit emitter) {
	r.eachLLDPNeighbor(asked[0], func(port, id string, n lldp.Neighbor) {
		var l leaves
		l.add(model.LLDPNeighborID, id)
		l.add(model.LLDPNeighborChassisID, n.Chassis.String())
		l.addText(model.LLDPNeighborChassisIDType, string(n.Chassis.Kind))
		l.add(model.LLDPNeighborPortID, n.Port.String())
		l.addText(model.LLDPNeighborPortIDType, string(n.Port.Kind))
		l.addText(model.LLDPNeighborPortDescription, n.PortDescription)
		l.addText(model.LLDPNeighborSystemName, n.SystemName)
		l.addText(model.LLDPNeighborSystemDescription, n.SystemDescription)
		if len(n.Addresses) > 0 {
			l.add(model.LLDPNeighborManagementAddress, n.Addresses[0].Address.String())
		}
		l.add(model.LLDPNeighborTTL, uint64(n.TTL))
		l.add(model.LLDPNeighborLastUpdate, int64(time.Since(n.Updated).Seconds()))
		emit([]string{port, id}, l)
	})
}

func (r *Router) readLLDPAddresses(asked []string, emit emitter) {
	r.eachLLDPNeighbor(asked[0], func(port, id string, n lldp.Neighbor) {
		for _, a := range n.Addresses {
			var l leaves
			l.add(model.LLDPAddressAddress, a.Address.String())
			l.add(model.LLDPAddressInterfaceNumber, uint64(a.Interface))
			l.addText(model.LLDPAddressInterfaceNumberSubtype, lldpNumberings[a.Numbering])
			emit([]string{port, id, a.Address.String()}, l)
		}
	})
}

func (r *Router) readLLDPCapabilities(asked []string, emit emitter) {
	r.eachLLDPNeighbor(asked[0], func(port, id string, n lldp.Neighbor) {
		for bit, name := range lldpCapabilities {
			if n.Capabilities>>bit&1 != 0 {
				var l leaves
				l.add(model.LLDPCapabilityName, name)
				l.add(model.LLDPCapabilityEnabled, n.Enabled>>bit&1 != 0)
				emit([]string{port, id, name}, l)
			}
		}
	})
}

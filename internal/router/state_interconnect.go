package router

import (
	"iter"
	"time"

	"vtpe/bgp/interconnect"
	"vtpe/fib"
	"vtpe/internal/lldp"
)

const (
	linkPath           = "/interconnect/links/link"
	attachmentPath     = linkPath + "/attachments/attachment"
	lldpPath           = "/lldp"
	lldpPortPath       = lldpPath + "/interfaces/interface"
	lldpNeighborPath   = lldpPortPath + "/neighbors/neighbor"
	lldpAddressPath    = lldpNeighborPath + "/mgmt-addresses/mgmt-address"
	lldpCapabilityPath = lldpNeighborPath + "/capabilities/capability"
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
		r.changes.Mark(attachmentPath, link, vrf)
		return
	}
	r.changes.Mark(linkPath, link)
	r.changes.Mark(lldpNeighborPath, link, "")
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
		l.add("state/up", s.Reason == "")
		l.addText("state/reason", s.Reason)
		if link.Peer.System.IsValid() {
			l.add("state/discovery", "MANUAL")
		} else if l.add("state/discovery", "LLDP"); s.Peer.System.IsValid() {
			l.add("state/peer-system-id", s.Peer.System.String())
			l.add("state/peer-port-id", lldp.ID{Value: s.Peer.Port}.String())
		}
		l.add("state/refusals-sent", s.Refusals.Sent)
		l.add("state/refusals-received", s.Refusals.Received)
		l.add("state/unused-routes/no-attribute", s.Unused.NoAttribute)
		l.add("state/unused-routes/wrong-endpoint", s.Unused.WrongEndpoint)
		l.add("state/unused-routes/no-vrf", s.Unused.NoVRF)
		l.add("state/unused-routes/several-vrfs", s.Unused.SeveralVRFs)
		emit([]string{link.Interface}, l)
	}
}

func (r *Router) readAttachments(asked []string, emit emitter) {
	for link := range r.links(asked[0]) {
		for _, a := range r.borders.Attachments(link.Interface, asked[1]) {
			var l leaves
			l.add("state/up", a.Attached && a.Reason == "")
			l.addText("state/reason", a.Reason)
			if a.Attached {
				l.add("state/vlan", uint64(a.VLAN))
			}
			if r.fib != nil {
				if c, ok := r.fib.AttachmentCounters(fib.AttachmentKey{VRF: a.VRF, Link: link.Interface}); ok {
					l.add("state/counters/out-pkts", c.OutPackets)
					l.add("state/counters/out-octets", c.OutOctets)
					l.add("state/counters/in-pkts", c.InPackets)
					l.add("state/counters/in-octets", c.InOctets)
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
		l.add("state/chassis-id", id.String())
		l.add("state/chassis-id-type", string(id.Kind))
		l.addText("state/system-name", c.LLDP.SystemName)
	}
	emit(nil, l)
}

func (r *Router) readLLDPPorts(asked []string, emit emitter) {
	for link := range r.links(asked[0]) {
		var l leaves
		_, c := r.borders.LLDP(link.Interface)
		l.add("state/name", link.Interface)
		l.add("state/counters/frame-in", c.In)
		l.add("state/counters/frame-out", c.Out)
		l.add("state/counters/frame-error-in", c.Malformed)
		l.add("state/counters/frame-discard", c.Discarded)
		l.add("state/counters/entries-aged-out", c.AgedOut)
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
		l.add("state/id", id)
		l.add("state/chassis-id", n.Chassis.String())
		l.addText("state/chassis-id-type", string(n.Chassis.Kind))
		l.add("state/port-id", n.Port.String())
		l.addText("state/port-id-type", string(n.Port.Kind))
		l.addText("state/port-description", n.PortDescription)
		l.addText("state/system-name", n.SystemName)
		l.addText("state/system-description", n.SystemDescription)
		if len(n.Addresses) > 0 {
			l.add("state/management-address", n.Addresses[0].Address.String())
		}
		l.add("state/ttl", uint64(n.TTL))
		l.add("state/last-update", int64(time.Since(n.Updated).Seconds()))
		emit([]string{port, id}, l)
	})
}

func (r *Router) readLLDPAddresses(asked []string, emit emitter) {
	r.eachLLDPNeighbor(asked[0], func(port, id string, n lldp.Neighbor) {
		for _, a := range n.Addresses {
			var l leaves
			l.add("state/address", a.Address.String())
			l.add("state/interface-number", uint64(a.Interface))
			l.addText("state/interface-number-subtype", lldpNumberings[a.Numbering])
			emit([]string{port, id, a.Address.String()}, l)
		}
	})
}

func (r *Router) readLLDPCapabilities(asked []string, emit emitter) {
	r.eachLLDPNeighbor(asked[0], func(port, id string, n lldp.Neighbor) {
		for bit, name := range lldpCapabilities {
			if n.Capabilities>>bit&1 != 0 {
				var l leaves
				l.add("state/name", name)
				l.add("state/enabled", n.Enabled>>bit&1 != 0)
				emit([]string{port, id, name}, l)
			}
		}
	})
}

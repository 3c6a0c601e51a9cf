package router

import (
	"net/netip"

	"vtpe/bgp/interconnect"
	"vtpe/fib"
	"vtpe/internal/model"
)

const vlansFile = "vlans.log"

func (r *Router) openBorders() {
	var forwarder interconnect.Forwarder = noForwarder{}
	if r.fib != nil {
		forwarder = fibForwarder{r.fib}
	}
	r.borders = interconnect.New(r.speaker, r.vpn, interconnect.Options{
		Log:       r.log,
		Forwarder: forwarder,
		Store:     r.vlans,
		Changed:   r.borderChanged,
	})
}

func (r *Router) linkChanged(name string) {
	r.changes.Mark(model.Interface, name)
	s := r.subinterfaceOf(name)
	r.changes.Mark(model.Subinterface, s.Interface, decimal(uint64(s.Index)))
	<-r.ready
	r.borders.Wake()
}

func (f fibForwarder) Interface(name string) (index int, up bool) {
	l := f.Link(name)
	return l.Index, l.Up
}

func (f fibForwarder) SetAttachment(vrf, link string, neighbor netip.Addr, vlan, outerVLAN uint16) {
	key := fib.AttachmentKey{VRF: vrf, Link: link}
	f.FIB.SetAttachment(key, fib.Attachment{Neighbor: neighbor, VLAN: vlan, OuterVLAN: outerVLAN})
}

func (f fibForwarder) DeleteAttachment(vrf, link string) {
	f.FIB.DeleteAttachment(fib.AttachmentKey{VRF: vrf, Link: link})
}

func (noForwarder) Interface(string) (index int, up bool)                    { return 0, true }
func (noForwarder) SetAttachment(string, string, netip.Addr, uint16, uint16) {}
func (noForwarder) DeleteAttachment(string, string)                          {}

package interconnect

import (
	"cmp"
	"log/slog"
	"time"

	"vtpe/bgp/interconnect/internal/vlan"
	"vtpe/bgp/internal/rib"
	"vtpe/bgp/wire"
)

// syncTime is how long a refusal waits for a neighbor that sends no End-of-RIB.
const syncTime = 5 * time.Second

type link struct {
	Link
	service   *Service
	log       *slog.Logger
	border    *rib.Border
	unwatch   []func() // for its tables
	vlans     *vlan.Link
	members   map[string]*member
	holdDowns map[uint16]string // as the store has them
	discovery

	session  rib.BorderSession // nil unless established
	syncBy   time.Time         // zero once the session's offers are all in
	refusing bool              // the session is ending by a refusal, ours or theirs
	refusals Refusals

	received map[wire.VPNKey]received
	unused   UnusedRoutes
	last     *vrfMatch // the routes of one UPDATE share it
	narrowed bool      // the next configuration may exclude some
}

// A member is one VRF on one link.
type member struct {
	link *link
	vrf  *vrf
	vlan.Status

	outbound  int // of the VRF's routes, those that did not come over this link
	inbound   map[wire.VPNKey]struct{}
	offers    map[vlan.Tags]int // counts those by their VLAN
	selected  []vlan.Tags       // the offers that the negotiation knows of
	ambiguous int               // routes that another VRF imports too
}

func (s *Service) openLink(now time.Time, c Link, border *rib.Border) {
	l := &link{
		Link: c, service: s, log: s.Log.With("link", c.Interface), border: border, vlans: vlan.New(c.vlanConfig()),
		members: map[string]*member{}, received: map[wire.VPNKey]received{},
	}
	s.links[c.Interface] = l
	for _, v := range s.vrfs {
		l.join(v)
	}
	l.restore(now)
	border.Changed, border.Refused = l.sessionChanged, l.refused
	border.RefreshRequested = func() {
		l.vlans.Retry()
		s.Wake()
	}
	l.sessionChanged()
	for _, f := range families {
		stop := border.Table(f).Watch(func(key wire.VPNKey, _, after rib.Path) { l.receive(key, after) })
		l.unwatch = append(l.unwatch, stop)
		border.Table(f).Each(func(set *rib.AttrSet) bool { return !set.Local() }, l.receive)
	}
}

func (l *link) configure(c Link) {
	old := l.Link
	l.Link = c
	l.vlans.Configure(c.vlanConfig())
	switch {
	case l.session == nil:
	case old.Active && !c.Active:
		l.session.Reset() // or two passive ends would go on offering each other what we once chose
	case old.MinVLAN != c.MinVLAN || old.MaxVLAN != c.MaxVLAN || old.OuterVLAN != c.OuterVLAN:
		l.session.RequestRefresh()
	}
}

func (l *link) close(now time.Time) {
	l.border.ClearCallbacks()
	for _, stop := range l.unwatch {
		stop()
	}
	for key := range l.received {
		l.receive(key, rib.Path{})
	}
	for _, m := range l.members {
		m.withdrawAll()
		l.leave(m.vrf)
	}
	delete(l.service.links, l.Interface)
	l.service.Store.Delete(l.key("peer"))
	l.vlans.Step(now)
	l.keepHoldDowns(now)
	l.service.Changed(l.Interface, "")
}

func (l *link) join(v *vrf) {
	m := &member{link: l, vrf: v, inbound: map[wire.VPNKey]struct{}{}, offers: map[vlan.Tags]int{}}
	for _, r := range v.routes {
		if m.carries(r) {
			m.outbound++
		}
	}
	l.members[v.Name] = m
	l.vlans.SetRoutes(v.Name, m.outbound > 0)
}

// leave removes a VRF that has no routes left on the link in either direction.
func (l *link) leave(v *vrf) {
	if m := l.members[v.Name]; m.Attached {
		l.service.Forwarder.DeleteAttachment(v.Name, l.Interface)
		l.service.Store.Delete(m.key())
	}
	delete(l.members, v.Name)
	l.vlans.Remove(v.Name)
	l.service.Changed(l.Interface, v.Name)
}

func (l *link) sessionChanged() {
	if now := l.border.Session; now != l.session {
		if l.session != nil {
			l.vlans.SessionDown(l.refusing)
		}
		l.session, l.refusing, l.syncBy = now, false, time.Time{}
		if now != nil {
			l.vlans.SessionUp(now.WinsCollision())
			l.syncBy = time.Now().Add(syncTime)
			l.service.agent.Announce(l.Interface)
		}
		l.service.Changed(l.Interface, "")
	}
	l.service.Wake()
}

// refused handles the neighbor's NOTIFICATION, whose data should be our attribute.
func (l *link) refused(data []byte) {
	l.refusing = true
	l.refusals.Received++
	a, err := parseAttribute(wire.TransitiveValue(data, l.service.config.Attribute))
	if err != nil || a.Endpoint != l.endpoint() {
		l.log.Warn("the neighbor has refused a VLAN, but does not say which of ours")
		return
	}
	l.log.Warn("the neighbor has refused a VLAN", "vlan", a.tags.Inner, "outer-vlan", a.tags.Outer)
	l.vlans.Refused(a.tags)
}

func (l *link) endpoint() Endpoint { return Endpoint{l.service.config.SystemID, l.Interface} }

// negotiate settles the VLANs, and returns when to do so again; zero for never.
func (l *link) negotiate(now time.Time) time.Time {
	l.discover(now)
	if !l.syncBy.IsZero() && (l.session.EndOfRIBReceived() || !now.Before(l.syncBy)) {
		l.syncBy = time.Time{}
		l.vlans.EndOfRIBReceived()
	}
	if l.session != nil && l.session.EndOfRIBSent() {
		l.vlans.EndOfRIBSent(now)
	}
	r := l.vlans.Step(now)
	l.saveHoldDowns(l.vlans.HoldDowns())
	next := map[*member]vlan.Status{}
	for _, name := range r.Changed {
		if m := l.members[name]; m != nil {
			next[m], _ = l.vlans.Status(name)
		}
	}
	// Every VLAN falls out of use before any is taken: one may pass from VRF to VRF.
	for m, status := range next {
		if m.Attached && m.moves(status) {
			m.detach(status)
		}
	}
	for m, status := range next {
		m.applyStatus(status)
	}
	if r.Refuse != nil {
		l.refuse(*r.Refuse)
	}
	return sooner(sooner(r.Wake, l.syncBy), l.rememberedUntil)
}

func (l *link) refuse(r vlan.Refusal) {
	for key := range l.members[r.VRF].inbound {
		if route := l.received[key]; route.tags == r.Tags && l.session != nil {
			l.log.Warn("refusing a VLAN",
				"vrf", r.VRF, "vlan", r.Tags.Inner, "outer-vlan", r.Tags.Outer, "cause", r.Reason)
			whole, _ := route.Transitive(l.service.config.Attribute)
			l.refusing = true
			l.refusals.Sent++
			l.session.Refuse(whole)
			return
		}
	}
}

func (m *member) moves(to vlan.Status) bool { return m.Attached != to.Attached || m.Tags != to.Tags }

// detach stops using the VLAN. If another follows, our routes stay to be replaced.
func (m *member) detach(next vlan.Status) {
	m.eachUsed(func(key wire.VPNKey, p rib.Path) { m.link.service.vpn.Replace(m.vrf.Name, key, p, rib.Path{}) })
	if !next.Attached {
		m.withdrawAll()
		m.link.service.Forwarder.DeleteAttachment(m.vrf.Name, m.link.Interface)
		cause := cmp.Or(next.Reason, "the configuration has changed")
		m.link.log.Info("VRF detached", "vrf", m.vrf.Name, "vlan", m.Tags.Inner, "cause", cause)
		m.Attached = false
		m.save()
	}
}

func (m *member) applyStatus(status vlan.Status) {
	l, s, fresh := m.link, m.link.service, status.Attached && m.moves(status)
	if status.Reason == vlan.Exhausted && m.Reason != vlan.Exhausted {
		l.log.Warn("no VLAN is left for a VRF", "vrf", m.vrf.Name)
	}
	m.Status = status
	if fresh {
		m.save()
		s.Forwarder.SetAttachment(m.vrf.Name, l.Interface, l.Neighbor, m.Tags.Inner, m.Tags.Outer)
		l.log.Info("VRF attached", "vrf", m.vrf.Name, "vlan", m.Tags.Inner)
		for p, r := range m.vrf.routes {
			m.advertise(p, r)
		}
		m.eachUsed(func(key wire.VPNKey, p rib.Path) { s.vpn.Replace(m.vrf.Name, key, rib.Path{}, p) })
	}
	s.Changed(l.Interface, m.vrf.Name)
}

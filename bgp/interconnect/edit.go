package interconnect

import (
	"maps"
	"slices"

	"vtpe/bgp/internal/rib"
)

// nextConfig is a configuration that the VRFs may have already, and the Service not yet. They export
// what they have from a border under their new targets, so meanwhile they have only the routes that
// both configurations give them.
type nextConfig struct {
	Config
	importers importers
}

func newNextConfig(c Config) *nextConfig {
	u := &nextConfig{c, importers{}}
	for _, v := range c.VRFs {
		for _, rt := range v.Import {
			u.importers[rt] = append(u.importers[rt], v.Name)
		}
	}
	return u
}

// link returns what becomes of an open link. With another neighbor it is another link.
func (u *nextConfig) link(l *link) (next Link, kept bool) {
	i := slices.IndexFunc(u.Links, func(next Link) bool {
		return next.Interface == l.Interface && next.Neighbor == l.Neighbor
	})
	if i < 0 {
		return next, false
	}
	return u.Links[i], true
}

// excludes reports whether a member is about to lose the routes that an endpoint has sent with a set.
func (u *nextConfig) excludes(m *member, from Endpoint, set *rib.AttrSet) bool {
	if u == nil {
		return false
	}
	next, kept := u.link(m.link)
	otherPeer := next.Peer != Endpoint{} && next.Peer != from
	return !kept || otherPeer || !slices.Equal(u.importers.of(set), []string{m.vrf.Name})
}

// narrows reports whether any route of a link may be excluded. Most edits exclude none, and so
// need no walk.
func (u *nextConfig) narrows(l *link) bool {
	next, kept := u.link(l)
	return !kept || next.Peer != l.Peer || !maps.EqualFunc(u.importers, l.service.importers, slices.Equal)
}

// beginEdit begins the time in which routes are excluded.
func (s *Service) beginEdit(u *nextConfig) {
	s.next = u
	for _, l := range s.links {
		l.narrowed = u.narrows(l)
		if l.narrowed {
			l.rematch()
		}
	}
}

// endEdit ends it.
func (s *Service) endEdit() {
	s.next = nil
	for _, l := range s.links {
		if l.narrowed {
			l.narrowed = false
			l.rematch()
		}
	}
}

package interconnect

import (
	"encoding/json"
	"fmt"
	"net/url"
	"time"

	"vtpe/bgp/interconnect/internal/vlan"
)

// The store has, for each link:
//
//	INTERFACE/NEIGHBOR/peer      the other end, in JSON
//	INTERFACE/NEIGHBOR/vrf/NAME  OUTER.INNER, for each VRF that is attached

const tagsFormat = "%d.%d"

func (l *link) key(below string) string {
	return fmt.Sprintf("%s/%v/%s", url.PathEscape(l.Interface), l.Neighbor, below)
}

func (m *member) key() string { return m.link.key("vrf/" + url.PathEscape(m.vrf.Name)) }

func (m *member) save() {
	if store := m.link.service.Store; m.Attached {
		store.Set(m.key(), fmt.Sprintf(tagsFormat, m.Tags.Outer, m.Tags.Inner))
	} else {
		store.Delete(m.key())
	}
	delete(m.link.service.stored, m.key())
}

func (l *link) savePeer() {
	if text, err := json.Marshal(l.peer); err == nil && len(l.peer.Systems) > 0 {
		l.service.Store.Set(l.key("peer"), string(text))
	} else {
		l.service.Store.Delete(l.key("peer"))
	}
	delete(l.service.stored, l.key("peer"))
}

// restore passes over what it cannot read, which is then agreed afresh.
func (l *link) restore(now time.Time) {
	stored := l.service.stored
	if p := (peer{}); json.Unmarshal([]byte(stored[l.key("peer")]), &p) == nil && len(p.Systems) > 0 {
		l.remembered, l.rememberedUntil = p, now.Add(rememberTime)
	}
	for name, m := range l.members {
		var t vlan.Tags
		if _, err := fmt.Sscanf(stored[m.key()], tagsFormat, &t.Outer, &t.Inner); err == nil {
			l.vlans.Restore(now, name, t)
		}
	}
}

// forgetUnrestored ends the first Configure.
func (s *Service) forgetUnrestored() {
	for key := range s.stored {
		s.Store.Delete(key)
	}
	s.stored = nil
}

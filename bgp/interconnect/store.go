package interconnect

import (
	"encoding/json"
	"fmt"
	"net/url"
	"strconv"
	"strings"
	"time"

	"vtpe/bgp/interconnect/internal/vlan"
)

// The store has, for each link:
//
//	INTERFACE/NEIGHBOR/peer      the other end, in JSON
//	INTERFACE/NEIGHBOR/vrf/NAME  OUTER.INNER, for each VRF that is attached
//	INTERFACE/NEIGHBOR/rest/ID   NAME, for each VLAN that rests after a VRF's use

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

func (l *link) restKey(id uint16) string { return l.key(fmt.Sprint("rest/", id)) }

func (l *link) saveRests(rests map[uint16]string) {
	for id, name := range rests {
		if l.rests[id] != name {
			l.service.Store.Set(l.restKey(id), url.PathEscape(name))
			delete(l.service.stored, l.restKey(id))
		}
	}
	for id := range l.rests {
		if _, ok := rests[id]; !ok {
			l.service.Store.Delete(l.restKey(id))
		}
	}
	l.rests = rests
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
	l.restoreRests()
}

// restoreRests rests every stored VLAN that is not attached again: the neighbor may still use it.
func (l *link) restoreRests() {
	restore := func(escaped string, id uint16) {
		if name, err := url.PathUnescape(escaped); err == nil {
			l.vlans.RestoreRest(name, id)
		}
	}
	vrfs, rests := l.key("vrf/"), l.key("rest/")
	for key, value := range l.service.stored {
		if name, ok := strings.CutPrefix(key, vrfs); ok {
			var t vlan.Tags
			if _, err := fmt.Sscanf(value, tagsFormat, &t.Outer, &t.Inner); err == nil {
				restore(name, t.Inner)
			}
		} else if text, ok := strings.CutPrefix(key, rests); ok {
			if id, err := strconv.ParseUint(text, 10, 16); err == nil {
				restore(value, uint16(id))
			}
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

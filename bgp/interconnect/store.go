package interconnect

import (
	"encoding/json"
	"fmt"
	"net/url"
	"strconv"
	"strings"
	"time"

	"vtpe/bgp/interconnect/internal/vlan"
	"vtpe/internal/label"
)

// The store has, for each link:
//
//	INTERFACE/NEIGHBOR/peer      the other end, in JSON
//	INTERFACE/NEIGHBOR/vrf/NAME  OUTER.INNER, for each VRF that is attached
//	INTERFACE/NEIGHBOR/rest/ID   NAME, for each VLAN in hold-down after a VRF's use

const (
	tagsFormat = "%d.%d"
	// keepTime is how long the entries of a link outlast it. By then the other end has given up our routes.
	keepTime = label.HoldDown
)

func (l *link) key(below string) string {
	return fmt.Sprintf("%s/%v/%s", url.PathEscape(l.Interface), l.Neighbor, below)
}

// splitKey undoes key, but for the neighbor.
func splitKey(key string) (iface, below string) {
	escaped, rest, _ := strings.Cut(key, "/")
	_, below, _ = strings.Cut(rest, "/")
	iface, _ = url.PathUnescape(escaped) // empty, and so no link's, if it is damaged
	return iface, below
}

func (m *member) key() string { return m.link.key("vrf/" + url.PathEscape(m.vrf.Name)) }

func (m *member) save() {
	store := m.link.service.Store
	if m.Attached {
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

func (l *link) holdDownKey(id uint16) string { return l.key(fmt.Sprint("rest/", id)) }

func (l *link) saveHoldDowns(holdDowns map[uint16]string) {
	for id, name := range holdDowns {
		if l.holdDowns[id] != name {
			l.service.Store.Set(l.holdDownKey(id), url.PathEscape(name))
			delete(l.service.stored, l.holdDownKey(id))
		}
	}
	for id := range l.holdDowns {
		if _, ok := holdDowns[id]; !ok {
			l.service.Store.Delete(l.holdDownKey(id))
		}
	}
	l.holdDowns = holdDowns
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
	l.restoreHoldDowns()
}

// restoreHoldDowns holds down every stored VLAN that is not attached again: the other end may still
// use it. That is so whatever its address was, since a frame says nothing of that.
func (l *link) restoreHoldDowns() {
	restore := func(escaped string, id uint16) {
		if name, err := url.PathUnescape(escaped); err == nil {
			l.vlans.RestoreHoldDown(name, id)
		}
	}
	for key, value := range l.service.stored {
		iface, below := splitKey(key)
		if iface != l.Interface {
			continue
		}
		if name, ok := strings.CutPrefix(below, "vrf/"); ok {
			var t vlan.Tags
			if _, err := fmt.Sscanf(value, tagsFormat, &t.Outer, &t.Inner); err == nil {
				restore(name, t.Inner)
			}
		} else if text, ok := strings.CutPrefix(below, "rest/"); ok {
			if id, err := strconv.ParseUint(text, 10, 16); err == nil {
				restore(value, uint16(id))
			}
		}
	}
}

// keepHoldDowns leaves a closed link's held-down VLANs to the next link on its interface.
func (l *link) keepHoldDowns(now time.Time) {
	s := l.service
	l.saveHoldDowns(l.vlans.HoldDowns())
	for id, name := range l.holdDowns {
		s.stored[l.holdDownKey(id)] = url.PathEscape(name)
	}
	if until := now.Add(max(keepTime, l.HoldDown)); until.After(s.storedUntil) {
		s.storedUntil = until
	}
}

// forgetUnrestored deletes what the open links have passed over.
func (s *Service) forgetUnrestored() {
	for key := range s.stored {
		if iface, _ := splitKey(key); s.links[iface] != nil {
			s.forget(key)
		}
	}
}

// expireStored gives up on links that have not come back, and returns when it will; zero for never.
func (s *Service) expireStored(now time.Time) time.Time {
	if len(s.stored) > 0 && now.Before(s.storedUntil) {
		return s.storedUntil
	}
	for key := range s.stored {
		s.forget(key)
	}
	return time.Time{}
}

func (s *Service) forget(key string) {
	s.Store.Delete(key)
	delete(s.stored, key)
}

package bmp

import (
	"maps"

	"vtpe/bgp/internal/rib"
)

// routerFeed is all that one connection has yet to be sent. The speaker's lock guards it.
type routerFeed struct {
	exporter *Exporter
	rib      *rib.RIB
	station  Station
	wake     func()

	peers   map[*rib.SessionRecord]*monitoredPeer
	locRIBs map[string]*monitoredPeer // by VRF
	labels  table                     // nil if the station takes none

	// What is pending, in the order of sending. A peer's Down thus precedes its next Up.
	downs      []byte
	needPeerUp map[*monitoredPeer]struct{}
	needStats  map[*monitoredPeer]struct{}
	ready      map[*table]struct{}
	stopPeer   func()
}

func (e *Exporter) openFeed(s Station, wake func()) feed {
	f := &routerFeed{
		exporter: e, station: s, wake: wake,
		peers: map[*rib.SessionRecord]*monitoredPeer{}, locRIBs: map[string]*monitoredPeer{},
		needPeerUp: map[*monitoredPeer]struct{}{}, needStats: map[*monitoredPeer]struct{}{},
		ready: map[*table]struct{}{},
	}
	e.speaker.Do(func(r *rib.RIB) {
		f.rib, e.feeds[f] = r, struct{}{}
		if s.LabelType != 0 {
			f.open(&f.labels, func(wake func()) table { return newLabelTable(e.vpn.Labels(r), s.LabelType, wake) })
		}
		f.stopPeer = r.WatchSessions(f.reconcilePeer)
		f.reconcile()
	})
	return f
}

// open fills a place with a table, which is then ready whenever it has something to send.
func (f *routerFeed) open(place *table, build func(wake func()) table) {
	wake := func() {
		f.ready[place] = struct{}{}
		f.wake()
	}
	*place = build(wake)
	wake()
}

// fill lets go of the lock after each batch, even one that turns out empty.
func (f *routerFeed) fill(b []byte) []byte {
	for more := true; more && len(b) < batch; {
		more = false
		f.exporter.speaker.Do(func(*rib.RIB) { b, more = f.step(b) })
	}
	if len(b) > 0 {
		f.exporter.speaker.AwaitDurable() // a controller may steer by the labels in it
	}
	return b
}

func (f *routerFeed) step(b []byte) (_ []byte, more bool) {
	b, f.downs = append(b, f.downs...), nil
	for s := range f.needPeerUp {
		b = s.header.appendUp(b, s.up)
	}
	for s := range f.needStats {
		b = s.appendStatistics(b)
	}
	clear(f.needPeerUp)
	clear(f.needStats)
	// Ranging over a map begins at random, which gives every table its turn.
	for t := range f.ready {
		b, more = (*t).fill(b)
		if !more {
			delete(f.ready, t)
		}
		break
	}
	return b, len(f.ready) > 0
}

func (f *routerFeed) report() {
	f.exporter.speaker.Do(func(*rib.RIB) {
		for s := range f.monitoredPeers {
			f.needStats[s] = struct{}{}
		}
	})
}

func (f *routerFeed) monitoredPeers(yield func(*monitoredPeer) bool) {
	for _, s := range f.peers {
		if !yield(s) {
			return
		}
	}
	maps.Values(f.locRIBs)(yield)
}

func (f *routerFeed) close() {
	f.exporter.speaker.Do(func(*rib.RIB) {
		delete(f.exporter.feeds, f)
		f.stopPeer()
		if f.labels != nil {
			f.labels.close()
		}
		for s := range f.monitoredPeers {
			f.drop(s, nil)
		}
	})
}

// drop stops monitoring a peer. A station that has not heard of it never will.
func (f *routerFeed) drop(s *monitoredPeer, down []byte) {
	for _, t := range s.tables {
		(*t).close()
		delete(f.ready, t)
	}
	if _, unannounced := f.needPeerUp[s]; !unannounced {
		f.downs = append(f.downs, down...)
		f.wake()
	}
	delete(f.needPeerUp, s)
	delete(f.needStats, s)
}

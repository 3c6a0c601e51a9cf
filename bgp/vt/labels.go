package vt

import (
	"vtpe/bgp/wire"
)

// chooseLabel gives a tunnel its local label. That stays through failures, so that the far end
// loses nothing by sending on it. But a peer that is not cumulative counts from zero whenever it
// learns a label, and so gets a new one each time that it may have forgotten the last.
func (s *Service) chooseLabel(p *pair, heard bool) {
	relabeled := p.RemoteLabel != 0 && p.lastRemoteLabel != 0 && p.RemoteLabel != p.lastRemoteLabel
	withdrawing := p.announced && !heard
	p.needsNewLabel = p.needsNewLabel || relabeled || withdrawing || p.reported.Cumulative
	renew := p.needsNewLabel && heard && !p.Cumulative
	if p.RemoteLabel != 0 || renew {
		p.lastRemoteLabel = p.RemoteLabel
	}
	if heard {
		p.needsNewLabel = false
	}
	if p.LocalLabel == 0 || p.marks != p.local.marks || renew {
		p.marks = p.local.marks
		p.LocalLabel, p.LocalPair = s.allocate(p)
	}
}

// allocate returns a label for p, or zero and tries again later. Where no two
// adjacent ones are free, the tunnel does without marking.
func (s *Service) allocate(p *pair) (first uint32, isPair bool) {
	delete(s.unlabeled, p)
	if l, ok := s.labels.Claim(p.key().owner(), p.marks); ok {
		return l, p.marks
	}
	if p.marks {
		if l, ok := s.labels.AllocatePair(); ok {
			return l, true
		}
	}
	if l, ok := s.labels.Allocate(); ok {
		return l, false
	}
	s.unlabeled[p] = struct{}{}
	if !s.outOfLabels {
		s.outOfLabels = true
		s.rib.Log.Error("no MPLS label is free: new tunnels are not measured until some are", "in-use",
			s.labels.InUse())
		s.tickLater()
	}
	return 0, false
}

// retryUnlabeled is polled, because a label becomes free at the end of its hold-down, which is no event.
func (s *Service) retryUnlabeled() {
	for p := range s.unlabeled {
		s.reconcile(p.local, p.remote)
		if _, still := s.unlabeled[p]; still {
			return
		}
	}
	if s.outOfLabels {
		s.outOfLabels = false
		s.rib.Log.Info("every tunnel has its MPLS label again")
	}
}

func (s *Service) free(t Tunnel) {
	if t.LocalLabel == 0 {
		return
	}
	s.labels.Free(t.LocalLabel)
	if t.LocalPair {
		s.labels.Free(t.LocalLabel + 1)
	}
}

// advertise announces the local label, or takes it back.
func (s *Service) advertise(p *pair, announce bool) {
	switch {
	case announce:
		var f flags
		if p.LocalChannel {
			f = channelOnly
		}
		a := s.attributes(nil, f)
		if p.LocalPair {
			a.AddExtCommunity(wire.LabelPair)
		}
		s.table().Originate(p.route(), p.LocalLabel, s.source, a) // which does nothing if nothing is new
	case p.announced:
		s.advertiseNoLabel(p.route())
	}
	p.announced = announce
}

// attributes are those of a VT route of ours.
func (s *Service) attributes(targets []wire.RouteTarget, f flags) *wire.Attributes {
	a := wire.Targeting(targets)
	a.AddEncapsulations(s.encapsulation)
	a.AddExtCommunity(f.community())
	return a
}

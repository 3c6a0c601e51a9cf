package l3vpn

import (
	"time"

	"vtpe/bgp"
	"vtpe/bgp/internal/rib"
)

// A VRF does without its fixed label while that is another's or is held down, since peers may still send
// another customer's packets on it. To refuse the configuration instead would keep a daemon from starting.

const fixedLabelRetry = 10 * time.Second

// instanceLabel finds a VRF its first label.
func (s *Service) instanceLabel(c VRF) (uint32, bool) {
	owner := instanceOwner(c.Name)
	// The label of the previous run comes first, so that it can linger like any that is replaced.
	if c.FixedLabel != 0 && !s.labels.HasInherited(owner) && s.labels.AllocateFixed(owner, c.FixedLabel) {
		return c.FixedLabel, true
	}
	return s.labels.AllocateFor(owner)
}

// adoptFixedLabels gives each VRF its fixed label if it can, and tries again later if it cannot.
func (s *Service) adoptFixedLabels() {
	var waiting []*vrf
	for _, v := range s.vrfs {
		if v.FixedLabel == 0 || v.Standalone || v.FixedLabel == v.label {
			continue
		}
		if s.labels.AllocateFixed(instanceOwner(v.Name), v.FixedLabel) {
			s.replaceLabel(v, v.FixedLabel)
			continue
		}
		waiting = append(waiting, v)
		if v.awaitedLabel != v.FixedLabel {
			v.awaitedLabel = v.FixedLabel
			s.rib.Log.Warn("a VRF's vpn-label is in use or in hold-down: the VRF has another until it is free",
				"vrf", v.Name, "vpn-label", v.FixedLabel, "using", v.label)
		}
	}
	for _, v := range waiting {
		s.vacate(v.FixedLabel)
	}
	if len(waiting) > 0 && s.fixedRetry == nil {
		s.fixedRetry = time.AfterFunc(fixedLabelRetry, func() {
			s.speaker.DoYielding(func(*rib.RIB) {
				s.fixedRetry = nil
				s.adoptFixedLabels()
			})
		})
	}
}

// vacate gives another label to the VRF that still has this one, so that its hold-down can begin.
func (s *Service) vacate(label uint32) {
	for _, v := range s.vrfs {
		if v.label != label {
			continue
		}
		if other, ok := s.labels.AllocateFor(instanceOwner(v.Name)); ok {
			s.replaceLabel(v, other)
		}
	}
}

// replaceLabel moves a VRF's routes to a new label of its own. The old one lingers.
func (s *Service) replaceLabel(v *vrf, label uint32) {
	old := v.label
	v.label, v.awaitedLabel = label, 0
	delete(v.lingering, label) // it may have had this one a moment ago
	for i := range s.lingering {
		if s.lingering[i].label == label {
			s.lingering[i].label = 0
		}
	}
	s.forwarder.SetLabel(label, v.Name, bgp.Hop{})
	for p, r := range v.routes.All() {
		s.relabel(v, p, r)
		s.rib.Yield()
	}
	s.labels.Free(old)
	s.linger(v, old, bgp.Hop{})
	s.labelMonitors.Notify(struct{}{}, rib.Binding{RD: v.RD})
}

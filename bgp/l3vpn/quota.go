package l3vpn

import (
	"time"

	"vtpe/internal/label"
)

// restingQuota is how many labels a VRF's routes may have at rest, beyond the
// most that they have held at once. So all of them can go and come back, but
// routes that keep doing so end up with the VRF's label.
const restingQuota = 8192

// quota is what a VRF's routes have taken of the labels that all VRFs share.
type quota struct {
	held, most int
	resting    []time.Time // until when, the earliest first
}

// allocate finds a label for a route or a next hop.
func (s *Service) allocate(v *vrf, owner string) (uint32, bool) {
	q := &v.quota
	for len(q.resting) > 0 && !time.Now().Before(q.resting[0]) {
		q.resting = q.resting[1:]
	}
	if len(q.resting) >= restingQuota+q.most {
		s.rib.Log.Warn("a VRF's routes have given up too many labels: new ones share the VRF's", "vrf", v.Name, "resting", len(q.resting))
		return 0, false
	}
	l, ok := s.labels.AllocateSpare(owner)
	if !ok {
		s.rib.Log.Error("no MPLS label is free: new routes share their VRF's", "vrf", v.Name, "in-use", s.labels.InUse())
		return 0, false
	}
	q.held++
	q.most = max(q.most, q.held)
	return l, true
}

// free undoes allocate.
func (s *Service) free(v *vrf, l uint32) {
	s.labels.Free(l)
	v.quota.held--
	v.quota.resting = append(v.quota.resting, time.Now().Add(label.Rest))
}

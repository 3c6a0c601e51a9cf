package l3vpn

import (
	"time"

	"vtpe/internal/label"
)

// holdDownQuota is how many labels a VRF's routes may have in hold-down, beyond the
// most that they have used at once. So all of them can go and come back, but
// routes that keep doing so end up with the VRF's label.
const holdDownQuota = 8192

// quota is what a VRF's routes have taken of the labels that all VRFs share.
type quota struct {
	inUse, peak int
	heldDown    []time.Time // until when, the earliest first
}

// allocate finds a label for a route or a next hop.
func (s *Service) allocate(v *vrf, owner string) (uint32, bool) {
	q := &v.quota
	for len(q.heldDown) > 0 && !time.Now().Before(q.heldDown[0]) {
		q.heldDown = q.heldDown[1:]
	}
	if len(q.heldDown) >= holdDownQuota+q.peak {
		s.rib.Log.Warn("too many of a VRF's labels are in hold-down: new routes use the per-VRF label",
			"vrf", v.Name, "held-down", len(q.heldDown))
		return 0, false
	}
	l, ok := s.labels.AllocateSpare(owner)
	if !ok {
		s.rib.Log.Error("no MPLS label is free: new routes share their VRF's",
			"vrf", v.Name, "in-use", s.labels.InUse())
		return 0, false
	}
	q.inUse++
	q.peak = max(q.peak, q.inUse)
	return l, true
}

// free undoes allocate.
func (s *Service) free(v *vrf, l uint32) {
	s.labels.Free(l)
	v.quota.inUse--
	v.quota.heldDown = append(v.quota.heldDown, time.Now().Add(label.HoldDown))
}

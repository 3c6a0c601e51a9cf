package problems

// reportRefusal is for a problem for which the kernel would refuse a part of an interface's configuration.
func (s *survey) reportRefusal(u use, p Problem) {
	s.explained[u.link.index] = true
	p.CutsOff = true
	s.reportOn(u, p)
}

// inspectRefusals reports what the kernel has refused the daemon, for causes that no other subject has named.
func inspectRefusals(s *survey) error {
	if len(s.Refusals) == 0 {
		return nil
	}
	useOf, vrfOf := map[int]use{}, map[uint32]string{}
	explainedVRFs := map[string]bool{} // a port that the kernel refuses takes its routes along
	for _, u := range s.present() {
		useOf[u.link.index] = u
		if u.role == portRole && s.explained[u.link.index] {
			explainedVRFs[u.vrfs[0]] = true
		}
	}
	for vrf, table := range s.Tables {
		vrfOf[table] = vrf
	}
	for _, r := range s.Refusals {
		p := Problem{
			Kind: "kernel-refusal", Subject: "host",
			Cause:  r.Cause.Error(),
			Effect: "the traffic that needs it stops",
			Mend:   "remove the cause that the kernel gives: the daemon tries again every few seconds",
		}
		u, onUse := useOf[r.Link]
		vrf, inVRF := vrfOf[r.Table]
		switch {
		case s.explained[r.Link] || inVRF && explainedVRFs[vrf]:
			continue
		case onUse:
			p.Subject, p.VRFs, p.PEs, p.CutsOff = u.name, u.vrfs, u.pes, r.Vital
		case inVRF:
			p.Subject, p.VRFs, p.CutsOff = vrf, []string{vrf}, r.Vital
		default:
			p.VRFs = s.allVRFs()
		}
		s.report(p)
	}
	return nil
}

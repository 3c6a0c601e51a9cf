package router

import "vtpe/internal/model"

// problemsChanged need not mark the tunnels, whose source is polled.
func (r *Router) problemsChanged() { r.changes.Mark(model.Problem) }

func (r *Router) readProblems(_ []string, emit emitter) {
	if r.fib == nil {
		return
	}
	for _, p := range r.fib.Problems() {
		var pes []string
		for _, pe := range p.PEs {
			pes = append(pes, pe.String())
		}
		var l leaves
		l.add(model.ProblemKind, p.Kind)
		l.add(model.ProblemSubject, p.Subject)
		l.add(model.ProblemCause, p.Cause)
		l.add(model.ProblemEffect, p.Effect)
		l.add(model.ProblemMend, p.Mend)
		l.add(model.ProblemCutsOff, p.CutsOff)
		l.add(model.ProblemVRFs, p.VRFs)
		l.add(model.ProblemRemotePes, pes)
		l.addTime(model.ProblemSince, p.Since)
		emit([]string{p.Kind, p.Subject}, l)
	}
}

func (l *leaves) addCutOff(by []string) {
	l.add(model.TunnelCutOff, len(by) > 0)
	if len(by) > 0 {
		l.add(model.TunnelCutOffByKinds, by)
	}
}

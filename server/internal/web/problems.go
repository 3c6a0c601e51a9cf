package web

import (
	"vtpe/internal/model"
	"vtpe/server/internal/view"
)

var problemQuery = view.NewQuery(model.Problem, model.ProblemCause, model.ProblemEffect, model.ProblemMend,
	model.ProblemCutsOff, model.ProblemVRFs, model.ProblemRemotePes)

// A problem is something on the host that stops traffic, or may.
type problem struct {
	Kind    string `json:"kind"`
	Subject string `json:"subject"`
	Cause   string `json:"cause"`
	Effect  string `json:"effect"`
	Mend    string `json:"mend"`
	CutsOff bool   `json:"cutsOff"`
	VRFs    any    `json:"vrfs,omitempty"`
	PEs     any    `json:"pes,omitempty"`
}

func readProblems(read view.Reader) []problem {
	problems := []problem{}
	read(problemQuery, func(e view.Entry) {
		problems = append(problems, problem{
			Kind: e.Keys[0], Subject: e.Keys[1], CutsOff: e.Bool(model.ProblemCutsOff),
			Cause: e.Text(model.ProblemCause), Effect: e.Text(model.ProblemEffect), Mend: e.Text(model.ProblemMend),
			VRFs: e.Value(model.ProblemVRFs), PEs: e.Value(model.ProblemRemotePes),
		})
	})
	return problems
}

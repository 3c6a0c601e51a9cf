package problems

import (
	"fmt"

	"github.com/vishvananda/netlink/nl"
)

// A verdict is what a tc action says to do next: one of the kernel's TC_ACT_*.
type verdict int32

const (
	verdictContinue   verdict = -1 // to the next filter
	verdictOK         verdict = 0
	verdictReclassify verdict = 1
	verdictDrop       verdict = 2
	verdictPipe       verdict = 3 // to the filter's next action; after the last, as ok
	verdictStolen     verdict = 4
	verdictTrap       verdict = 8
	verdictGoto       verdict = 2 << 28 // with a chain's number in the low bits

	verdictUnknown verdict = -2 // ours: it depends on a program, or on what we do not read
)

func (v verdict) chain() (chain uint32, isGoto bool) {
	return uint32(v &^ verdictGoto), v>>28 == verdictGoto>>28
}

// String has the word of tc(8), or is empty for a verdict that we do not follow, such as jump.
func (v verdict) String() string {
	if chain, isGoto := v.chain(); isGoto {
		return fmt.Sprint("goto chain ", chain)
	}
	return map[verdict]string{
		verdictContinue: "continue", verdictOK: "ok", verdictReclassify: "reclassify", verdictDrop: "drop",
		verdictPipe: "pipe", verdictStolen: "stolen", verdictTrap: "trap",
	}[v]
}

// An outcome is one way in which a filter can end, for a packet that it matches.
type outcome struct {
	verdict verdict
	action  string // the kind that gives the verdict; empty if the filter has no action
}

// parameterAttributes has, for each kind of action, the attribute that begins with the kernel's tc_gen.
var parameterAttributes = map[string]uint16{
	"connmark": 1, "csum": 1, "ct": 1, "ife": 1, "nat": 1, "ctinfo": 3,
	"gact": 2, "gate": 2, "mirred": 2, "mpls": 2, "pedit": 2, "sample": 2, "simple": 2,
	"skbedit": 2, "skbmod": 2, "tunnel_key": 2, "vlan": 2,
}

// pedit has its parameters here instead, if its keys are extended ones.
const peditExtendedParameters = 4

// outcomesOf follows a filter's actions as tcf_action_exec does.
func outcomesOf(actions attributes) (outcomes []outcome) {
	last := outcome{verdict: verdictOK}
	for _, action := range actions.all {
		kind, piped := action.text(nl.TCA_ACT_KIND), false
		for _, v := range verdictsOf(kind, action.get(nl.TCA_ACT_OPTIONS)) {
			switch {
			case v == verdictPipe:
				piped = true
			case v.String() == "":
				outcomes = append(outcomes, outcome{verdictUnknown, kind})
			default:
				outcomes = append(outcomes, outcome{v, kind})
			}
		}
		if !piped {
			return outcomes
		}
		last = outcome{verdictPipe, kind}
	}
	return append(outcomes, last)
}

// verdictsOf returns those that an action can give.
func verdictsOf(kind string, options attributes) []verdict {
	if kind == "police" {
		return policeVerdicts(options)
	}
	parameters := options.get(parameterAttributes[kind])
	if kind == "pedit" && parameters == nil {
		parameters = options.get(peditExtendedParameters)
	}
	if parameters == nil {
		return []verdict{verdictUnknown}
	}
	verdicts := []verdict{verdict(word(parameters, 2))} // after the index and the capabilities
	if random := options.get(nl.TCA_GACT_PROB); kind == "gact" && random != nil {
		verdicts = append(verdicts, verdict(word(random, 1)))
	}
	return verdicts
}

// policeVerdicts returns the one for a packet that conforms, and the one for the excess.
func policeVerdicts(options attributes) []verdict {
	excess := verdict(word(options.get(nl.TCA_POLICE_TBF), 1))
	if excess == verdictReclassify { // it meets the policer again, until the kernel drops it
		excess = verdictDrop
	}
	return []verdict{verdict(options.uint32(nl.TCA_POLICE_RESULT)), excess} // absent for ok
}

package main

import (
	"strings"
	"testing"
)

func TestTheJournalGetsAPriorityAndNoTime(t *testing.T) {
	var got strings.Builder
	log := journalLogger(&got)
	log.Info("up", "vrf", "red\n<0>level=ERROR")
	log.Warn("slow", "time", "long")
	log.Error("down")
	const want = `<6>level=INFO msg=up vrf="red\n<0>level=ERROR"
<4>level=WARN msg=slow time=long
<3>level=ERROR msg=down
`
	if got.String() != want {
		t.Errorf("got\n%swant\n%s", &got, want)
	}
}

package tests

import (
	"fmt"
	"strings"
	"testing"

	"vtpe/internal/lab"
)

const problemsPath = "/system/host-problems"

func problemPath(kind, subject string) string {
	return fmt.Sprintf("%s/problem[kind=%s][subject=%s]/state", problemsPath, kind, subject)
}

func TestAHostProblemShowsEverywhereUntilItIsMended(t *testing.T) {
	n := newNetwork(t)
	a, b := n.red(lab.Veth)
	blue1, blue2 := blue(a, b)
	pe, sh := a.pe, a.pe.shell()
	const (
		cause  = "the u32 filter at priority 1 on port red runs before the datapath's, and ends classification: .*"
		series = `vtpe_tunnel_cut_off{remote_pe="192.0.2.2",remote_rd="192.0.2.2:%d",vrf="%s"} %d`
		metric = `vtpe_host_problem_cuts_off{kind="tc-filter",subject="red"} 1`
	)
	addFilter := func() {
		pe.run("tc", strings.Fields("filter add dev red ingress prio 1 protocol ip u32 match u32 0 0 flowid 1:1")...)
	}
	check := func() (string, error) { return sh.Try("check", "--host", "--json", n.file("pe.json", pe.config())) }
	checkPasses := func() {
		t.Helper()
		if out, err := check(); out != "[]\n" || err != nil {
			t.Errorf("vtpe check --host prints %q, and ends with %v", out, err)
		}
	}

	// Before the start.
	checkPasses()
	pe.run("tc", "qdisc", "add", "dev", "red", "clsact")
	addFilter()
	before, err := check()
	if err == nil || !strings.Contains(before, `"kind":"tc-filter","subject":"red"`) {
		t.Errorf("vtpe check --host prints %q, and ends with %v", before, err)
	}
	pe.run("tc", "qdisc", "del", "dev", "red", "clsact")

	pe.start("--http", metricsAddress)
	pe.apply()
	b.pe.start()
	b.pe.apply()
	connect(a, b)
	connect(blue1, blue2)
	sh.Prints("show problems", `No host problems\.`)
	mirror := pe.watch(problemsPath)

	addFilter()
	n.eventually(func() error {
		leaves, err := mirror.Leaves()
		n.must(err)
		return differ("the subscriber's cuts-off", true, leaves[problemPath("tc-filter", "red")+"/cuts-off"])
	})
	if beside, _ := check(); beside != before {
		t.Errorf("vtpe check --host prints %s beside the daemon, and %s before it", beside, before)
	}
	var shown []map[string]any
	sh.JSON("show problems", &shown)
	if len(shown) != 1 || shown[0]["since"] == nil || !strings.Contains(before, fmt.Sprint(shown[0]["cause"])) {
		t.Fatalf("vtpe show problems has %v, and vtpe check --host %s", shown, before)
	}
	a.await(b, want{operStatus: "UP", "state/cut-off": true, "state/cut-off-by/kinds": []any{"tc-filter"}})
	blue1.await(blue2, want{"state/cut-off": false})
	b.await(a, want{"state/cut-off": false}) // the far PE cannot know
	sh.Prints("show problems", "tc-filter red: cuts traffic off, for .*",
		"VRFs red", "Cause "+cause, "Effect .*", "Mend .*")
	sh.Prints("show problems --vrf blue", `No host problems match\.`)
	sh.Lists("show tunnels --unhealthy", "red 192.0.2.2 192.0.2.2:1 UP .* cut off by tc-filter")
	sh.Prints("explain red 198.18.2.2",
		"198.18.2.2 in red goes to PE 192.0.2.2, but a host problem cuts traffic off: "+cause,
		"Host tc-filter red: "+cause)
	sh.Prints("explain red 198.18.2.2 --json", `"outcome": "CUT_OFF",`)
	sh.Prints("explain blue 198.18.2.2", `198.18.2.2 in blue goes to PE 192.0.2.2\.`)
	pe.awaitBody("/metrics", metric, fmt.Sprintf(series, 1, "red", 1), fmt.Sprintf(series, 2, "blue", 0))
	pe.awaitBody("/page/overview.json", `"condition":"cut-off"`, `"kind":"tc-filter","subject":"red"`)

	// The mend is a command that works.
	quoted := strings.Split(fmt.Sprint(shown[0]["mend"]), "`")
	command := strings.Fields(quoted[len(quoted)-2])
	pe.run(command[0], command[1:]...)
	n.awaitDelete(mirror, strings.TrimSuffix(problemPath("tc-filter", "red"), "/state"))
	a.transfer(b, 1<<16)
	checkPasses()
	sh.Prints("explain red 198.18.2.2", `198.18.2.2 in red goes to PE 192.0.2.2\.`)
	pe.awaitBody("/metrics", fmt.Sprintf(series, 1, "red", 0))
	pe.awaitBody("/page/overview.json", `"problems":[]`)
	n.eventually(func() error {
		for _, line := range []string{"a host problem cuts traffic off", "a host problem has ended"} {
			if count := strings.Count(pe.Log(), line); count != 1 {
				return fmt.Errorf("the log has %q %d times", line, count)
			}
		}
		return nil
	})
}

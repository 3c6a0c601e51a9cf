package fib

import (
	"bytes"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"testing"

	"vtpe/fib/internal/rtnl"
)

// lines is a log that can be read while it is written.
type lines struct {
	mu   sync.Mutex
	text []byte
}

func (l *lines) Write(line []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.text = append(l.text, line...)
	return len(line), nil
}

func (l *lines) has(text string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return bytes.Contains(l.text, []byte(text))
}

func TestWhatOthersRemoveIsPutBack(t *testing.T) {
	isolated(t, func(r *rig) {
		log := new(lines)
		r.log = log
		r.start()
		r.SetRoute("red", prefixes("10.1.0.0/16")[0], []Via{{Hop: ce("red", "198.18.1.2")}})
		r.flush()
		ours := func() string {
			const show = "for d in red core vtpe1; do tc filter show dev $d ingress; done"
			filters, _ := exec.Command("sh", "-c", show).Output()
			routes := r.ip("route show table 10000", "-6 route show table 10000")
			return routes + r.ip("rule", "-6 rule", "-br address show dev red") + string(filters)
		}
		want := ours()
		for _, damage := range []string{
			"ip route delete 198.18.2.0/24 table 10000",
			"ip route flush table 10000 metric 10; ip -6 route delete default table 10000",
			"ip route replace blackhole 198.18.2.0/24 table 10000 metric 20",
			"ip nexthop flush protocol 244",
			"ip rule delete table 10000; ip -6 rule delete table 10000",
			"ip address delete 198.18.1.1/24 dev red",
			"tc filter delete dev core ingress",
			"tc qdisc delete dev red clsact",
			"tc qdisc delete dev vtpe1 clsact",
			"ip link set vtpe0 down",
			"ip link delete vtpe0",
		} {
			if out, err := exec.Command("sh", "-ec", damage).CombinedOutput(); err != nil {
				r.Fatalf("%s: %v: %s", damage, err, out)
			}
			r.eventually("it is undone: "+damage, func() bool { return sameLines(ours(), want) })
			r.flush()
		}
		r.redForwards()
		for _, first := range []string{
			"route ", "the rule for table 10000",
			`the datapath on interface \"core\"`, `the datapath on interface \"red\"`,
		} {
			if !log.has(`first="` + first) {
				r.Errorf("the log does not tell of %s", first)
			}
		}

		// With no daemon listening, as when events are lost.
		r.watcher.Close()
		r.ip("route delete 198.18.2.0/24 table 10000", "route delete default table 10000", "rule delete table 10000")
		r.changeKernel(func() { r.repair(rtnl.Events{Overflow: true}) })
		r.eventually("all is written again", func() bool { return sameLines(ours(), want) })
	})
}

func TestLateNewsOfOurOwnDeletionsIsNotLogged(t *testing.T) {
	isolated(t, func(r *rig) {
		r.start()
		r.changeKernel(func() {
			var news rtnl.Events
			r.must(rtnl.DumpRoutes(0, func(key rtnl.RouteKey, ours bool) bool {
				if ours && !key.FromBGP() {
					news.Routes = append(news.Routes, key)
				}
				return true
			}))
			r.repair(news) // the rig fails the test for any line
		})
		r.redForwards()
	})
}

func sameLines(a, b string) bool {
	return slices.Equal(slices.Sorted(strings.Lines(a)), slices.Sorted(strings.Lines(b)))
}

package problems

import (
	"encoding/hex"
	"net/netip"
	"os"
	"strings"
	"testing"

	"github.com/vishvananda/netlink/nl"
)

// A capture is a filter that was tried against packets on a kernel with every classifier and action.
type capture struct {
	role        role
	given, want string
	message     []byte
}

func readCaptures(t *testing.T) (captures []capture) {
	text, err := os.ReadFile("testdata/filters.txt")
	if err != nil {
		t.Fatal(err)
	}
	for line := range strings.Lines(string(text)) {
		if strings.HasPrefix(line, "#") {
			continue
		}
		fields := strings.Split(strings.TrimSpace(line), "|")
		message, err := hex.DecodeString(fields[3])
		if err != nil {
			t.Fatal(err)
		}
		on := map[string]role{"red": portRole, "core": coreRole}[fields[0]]
		captures = append(captures, capture{on, fields[1], fields[2], message})
	}
	if len(captures) == 0 {
		t.Fatal("no captures")
	}
	return captures
}

func judge(on role, message []byte) string {
	s := &survey{found: map[key]Problem{}, explained: map[int]bool{}, learned: memory{losses: map[int]losses{}}}
	s.Source = netip.MustParseAddr("192.0.2.1")
	u := use{role: on, name: "eth0", link: new(link), addresses: []netip.Prefix{netip.MustParsePrefix("198.18.1.1/24")}}
	f, _ := parseFilter(message)
	s.inspectChains(u, map[uint32][]filter{0: {f}})
	switch {
	case len(s.found) == 0:
		return "harmless"
	case s.found[key{"tc-filter", u.name}].CutsOff:
		return "cuts"
	}
	return "may"
}

func TestPolicersAndOtherActionsAreJudgedAsTheKernelRanThem(t *testing.T) {
	for _, c := range readCaptures(t) {
		if got := judge(c.role, c.message); got != c.want {
			t.Errorf("%s, on a %s: got %s, want %s", c.given, c.role, got, c.want)
		}
	}
}

// Another kernel may send shorter structures, or other attributes under the same numbers.
func TestADamagedFilterIsReadWithoutAPanic(t *testing.T) {
	for _, c := range readCaptures(t) {
		for i := nl.SizeofTcMsg; i < len(c.message); i++ {
			was := c.message[i]
			for _, c.message[i] = range []byte{0, 4, 5, 0xff} {
				judge(c.role, c.message)
			}
			c.message[i] = was
		}
	}
}

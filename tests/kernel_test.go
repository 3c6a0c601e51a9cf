package tests

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/google/go-cmp/cmp"
)

// kernel describes the node's namespace as iproute2 and /proc/sys show it, one
// object to a line, sorted.
func (p *node) kernel() []string {
	p.net.Helper()
	var lines []string
	show := func(command string) (out string) {
		words := strings.Fields(command)
		out = p.run(words[0], words[1:]...)
		for line := range strings.Lines(out) {
			// Linux has two names for no queue, by whether the link was ever up.
			line = strings.Replace(line, "qdisc noop", "qdisc noqueue", 1)
			if !strings.HasPrefix(line, "qdisc noqueue") {
				lines = append(lines, command+": "+strings.Join(strings.Fields(line), " "))
			}
		}
		return out
	}
	for _, command := range []string{
		"ip -o link", "ip -o address", "ip -o nexthop", "ip -4 rule", "ip -6 rule",
		"ip -o -4 route show table all", "ip -o -6 route show table all",
	} {
		show(command)
	}
	for _, m := range regexp.MustCompile(`clsact ffff: dev (\S+)`).FindAllStringSubmatch(show("tc qdisc"), -1) {
		show("tc filter show dev " + m[1] + " ingress")
		show("tc filter show dev " + m[1] + " egress")
	}
	lines = append(lines, p.sysctls()...)
	slices.Sort(lines)
	return lines
}

func (p *node) sysctls() (lines []string) {
	p.net.Helper()
	read := func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.Name() == "neigh":
			return fs.SkipDir
		case entry.IsDir(), entry.Name() == "tcp_fastopen_key": // random
			return nil
		}
		if value, unreadable := os.ReadFile(path); unreadable == nil {
			lines = append(lines, path+": "+strings.TrimSpace(string(value)))
		}
		return nil
	}
	p.net.must(p.Do(func() error {
		return errors.Join(filepath.WalkDir("/proc/sys/net/ipv4", read), filepath.WalkDir("/proc/sys/net/ipv6", read))
	}))
	return lines
}

// settledKernel returns kernel once every link that is up has noticed it, and
// has its link-local address: from then on only we change anything.
func (p *node) settledKernel() (lines []string) {
	p.net.Helper()
	upLink := regexp.MustCompile(`^ip -o link: \d+: ([^:@]+)\S* <BROADCAST\S*,UP,LOWER_UP>`)
	p.net.eventually(func() error {
		lines = p.kernel()
		text := strings.Join(lines, "\n")
		if strings.Contains(text, "tentative") || strings.Contains(text, "NO-CARRIER") {
			return fmt.Errorf("a link of %s is still coming up", p.Name)
		}
		for _, line := range lines {
			m := upLink.FindStringSubmatch(line)
			if m != nil && !strings.HasPrefix(m[1], "vtpe") &&
				!regexp.MustCompile(`local fe80::\S+ dev `+m[1]+` `).MatchString(text) {
				return fmt.Errorf("%s of %s has no link-local address", m[1], p.Name)
			}
		}
		return nil
	})
	return lines
}

// awaitKernel waits until the namespace is as it was.
func (p *node) awaitKernel(was []string) {
	p.net.Helper()
	p.net.eventually(func() error { return differ("the kernel of "+p.Name, was, p.kernel()) })
}

// differ returns an error that shows how got differs from wanted, if it does.
func differ(what string, wanted, got any) error {
	if diff := cmp.Diff(wanted, got); diff != "" {
		return fmt.Errorf("%s differs (-want +got):\n%s", what, diff)
	}
	return nil
}

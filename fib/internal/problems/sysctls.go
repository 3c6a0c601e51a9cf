package problems

import (
	"fmt"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"vtpe/fib/internal/rtnl"
)

// inspectSysctls looks for those that the daemon does not set, or sets in vain.
func inspectSysctls(s *survey) error {
	if len(s.VRFs) == 0 {
		return nil
	}
	if err := checkWritable(); err != nil {
		s.report(Problem{
			Kind: "sysctl", Subject: "net", VRFs: s.allVRFs(), CutsOff: s.links["vtpe0"] == nil,
			Cause:  fmt.Sprintf("no sysctl under /proc/sys/net can be written: %v", err),
			Effect: "the daemon cannot start, nor put back a setting that is changed",
			Mend:   "mount /proc/sys/net writable, in the container or the service's sandbox",
		})
	}
	s.inspectContested()
	var withIPv4 []string
	for _, u := range s.present() {
		if hasIPv4(u.addresses) {
			withIPv4 = append(withIPv4, u.vrfs...)
		}
	}
	if len(withIPv4) == 0 {
		return nil
	}
	return s.inspectARP(withIPv4)
}

// checkWritable opens a sysctl, since access(2) would ignore the capabilities of a daemon that is not root.
func checkWritable() error {
	fd, err := unix.Open("/proc/sys/net/ipv4/fwmark_reflect", unix.O_WRONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return err
	}
	return unix.Close(fd)
}

func (s *survey) inspectContested() {
	for _, path := range s.Contested {
		vrfs := s.allVRFs()
		for _, u := range s.uses {
			if strings.Contains(path, "/conf/"+u.name+"/") {
				vrfs = u.vrfs
			}
		}
		name := sysctlName(path)
		s.report(Problem{
			Kind: "sysctl", Subject: name, VRFs: vrfs,
			Cause:  fmt.Sprintf("something keeps changing the sysctl %s, or conf.all's, which sets it", name),
			Effect: "traffic may stop each time, until the daemon has put it back",
			Mend:   "have the program that enforces sysctls leave it alone",
		})
	}
}

// inspectARP follows arp_process in the kernel. That takes the higher of conf/all's value and the
// interface's, so the daemon cannot undo the first on a port.
func (s *survey) inspectARP(vrfs []string) error {
	const unanswered = "the PE does not answer customers' ARP, so their IPv4 stops"
	for _, setting := range []string{"arp_filter", "arp_ignore"} {
		path := "ipv4/conf/all/" + setting
		text, err := rtnl.ReadSysctl(path)
		if err != nil {
			return err
		}
		value, err := strconv.Atoi(text)
		if err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
		p := Problem{Kind: "sysctl", Subject: sysctlName(path), VRFs: vrfs}
		switch {
		case setting == "arp_filter" && value != 0, setting == "arp_ignore" && value == 8:
			p.Effect, p.CutsOff = unanswered, true
		case setting == "arp_ignore" && value > 2:
			p.Effect = "the PE answers customers' ARP for the provider's addresses, which their own hosts may have"
		default:
			continue
		}
		p.Cause = fmt.Sprintf("the sysctl %s is %d, which overrides each port's own", p.Subject, value)
		p.Mend = fmt.Sprintf("in /etc/sysctl.d set it only on the interfaces that need it; `sysctl %s=0`", p.Subject)
		s.report(p)
	}
	return nil
}

// sysctlName turns a path under /proc/sys/net into the name that sysctl(8) has for it.
func sysctlName(path string) string {
	return "net." + strings.NewReplacer("/", ".", ".", "/").Replace(path)
}

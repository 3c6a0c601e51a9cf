package main

import (
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"testing"
)

// Every command pays for every initializer, and a shell's completion runs one for each Tab.
// Loading either form of the schema allocates megabytes.
func TestNoInitializerLoadsTheSchema(t *testing.T) {
	const most = 1 << 20
	self := exec.Command(os.Args[0], "-test.run=^$")
	self.Env = append(os.Environ(), "GODEBUG=inittrace=1")
	trace, err := self.CombinedOutput()
	initializers := regexp.MustCompile(`init (vtpe/\S+) .* (\d+) bytes`).FindAllSubmatch(trace, -1)
	if err != nil || len(initializers) == 0 {
		t.Fatalf("%v:\n%s", err, trace)
	}
	for _, found := range initializers {
		if bytes, _ := strconv.Atoi(string(found[2])); bytes > most {
			t.Errorf("%s allocates %d bytes as the program starts", found[1], bytes)
		}
	}
}

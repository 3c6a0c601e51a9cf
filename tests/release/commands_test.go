package release

import (
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"vtpe/tests/internal/rig"
)

func TestEveryCommandAndFlagIsStillThere(t *testing.T) {
	released, today := versions(t)
	promised := commands(released.help(t))
	rig.Must(t, promised.keptIn(commands(today.help(t))))
	t.Logf("%d facts", len(promised))
}

// A helpFunc returns the help of a command, given the words after "vtpe".
type helpFunc func(words []string) string

func (v version) help(t *testing.T) helpFunc {
	return func(words []string) string {
		out, err := exec.Command(v.binary, append([]string{"help"}, words...)...).Output()
		rig.Must(t, err)
		return string(out)
	}
}

var (
	commandList = regexp.MustCompile(`(?m)^Available Commands:\n((?:  .*\n)+)`)
	flagLine    = regexp.MustCompile(`(?m)^  (?:(-\w),|   ) (--[\w-]+)( \S+)?  +.*?(?:\(default ([^)]*)\))?$`)
)

// commands describes every command and its flags.
func commands(help helpFunc) facts {
	f := facts{}
	f.addCommand(help, nil)
	return f
}

func (f facts) addCommand(help helpFunc, words []string) {
	name, text := strings.TrimSpace("vtpe "+strings.Join(words, " ")), help(words)
	f[name] = true
	for _, match := range flagLine.FindAllStringSubmatch(text, -1) {
		short, flag, value, byDefault := match[1], name+" "+match[2], match[3], match[4]
		f[flag+" takes a value"] = value != ""
		f[flag+" default"] = byDefault
		if short != "" {
			f[name+" "+short] = flag
		}
	}
	for _, list := range commandList.FindAllStringSubmatch(text, -1) {
		for line := range strings.Lines(list[1]) {
			f.addCommand(help, append(words, strings.Fields(line)[0]))
		}
	}
}

func TestAChangedCommandOrFlagIsNoticed(t *testing.T) {
	released, _ := versions(t)
	const between = "\f"
	help := released.help(t)
	pages := help(nil) + between + help([]string{"run"}) + between + help([]string{"explain"})
	describe := func(pages string) facts {
		page := strings.Split(pages, between)
		byWords := map[string]string{"": page[0], "run": page[1], "explain": page[2]}
		return commands(func(words []string) string { return byWords[strings.Join(words, " ")] })
	}
	tryEdits(t, pages, func(edited string) error { return describe(pages).keptIn(describe(edited)) }, []edit{
		{"  cleanup ", "  clean ", "vtpe cleanup: is gone"},
		{"--no-fib", "--nofib", "vtpe run --no-fib default: is gone"},
		{"--no-fib", "--no-fib why", "vtpe run --no-fib takes a value: was false"},
		{`(default "info")`, `(default "warn")`, `vtpe run --log-level default: was "info"`},
		{"with raw units", "with raw units (default true)", "vtpe explain --json default: was"},
		{"-w, --watch", "    --watch", "vtpe explain -w: is gone"},
		{"$VTPE_USERNAME", "$VTPE_USER", "vtpe explain --username default: was"},
		{"repeat until interrupted", "go on and on", ""},
	})
}

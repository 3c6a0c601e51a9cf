package examples

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"vtpe/internal/lab/labtest"
)

// The program and the commands are the manual's own.
func TestAnotherModuleImportsGen(t *testing.T) {
	t.Parallel()
	root, module := labtest.Root(t), t.TempDir()
	page, err := os.ReadFile(filepath.Join(root, "docs", "compatibility.md"))
	if err != nil {
		t.Fatal(err)
	}
	_, section, _ := strings.Cut(string(page), "# Go packages\n")
	if err := os.WriteFile(filepath.Join(module, "main.go"), []byte(codeBlock(t, section, "go")), 0o600); err != nil {
		t.Fatal(err)
	}
	commands := strings.ReplaceAll(codeBlock(t, section, "sh"), "/path/to/vtpe", `"$CLONE"`)

	shell(t, root, "go list -deps ./gen") // under sudo, the module cache is root's and may be empty
	got := shell(t, module, commands, "CLONE="+root, "GOPROXY=off", "GOSUMDB=off", "GOWORK=off", "CGO_ENABLED=0")
	for _, want := range []string{`"name":"red"`, `"route-distinguisher":"65000:1"`} {
		if !strings.Contains(got, want) {
			t.Errorf("the output lacks %s:\n%s", want, got)
		}
	}
}

// codeBlock returns the first fenced block in a language.
func codeBlock(t *testing.T, markdown, language string) string {
	t.Helper()
	_, rest, _ := strings.Cut(markdown, "```"+language+"\n")
	code, _, found := strings.Cut(rest, "```")
	if !found {
		t.Fatalf(`the manual's section "Go packages" has no block of %s`, language)
	}
	return code
}

func shell(t *testing.T, dir, commands string, env ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "sh", "-ec", commands)
	cmd.Dir = dir
	cmd.Env = append(cmd.Environ(), env...)
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", commands, err, out)
	}
	return string(out)
}

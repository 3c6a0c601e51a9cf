package release

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/openconfig/goyang/pkg/yang"

	"vtpe/tests/internal/rig"
)

func TestEveryPathIsStillThere(t *testing.T) {
	released, today := versions(t)
	promised := paths(t, released.modules(t)...)
	rig.Must(t, promised.keptIn(paths(t, today.modules(t)...)))
	t.Logf("%d facts", len(promised))
}

func (v version) modules(t *testing.T) (texts []string) {
	files, err := filepath.Glob(filepath.Join(v.tree, "yang", "*.yang"))
	rig.Must(t, err)
	for _, file := range files {
		texts = append(texts, readFile(t, file))
	}
	return texts
}

func readFile(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	rig.Must(t, err)
	return string(text)
}

// paths describes every node of some YANG modules.
func paths(t *testing.T, modules ...string) facts {
	set := yang.NewModules()
	for i, text := range modules {
		rig.Must(t, set.Parse(text, fmt.Sprint("module ", i)))
	}
	rig.Must(t, set.Process()...)
	f := facts{}
	for _, module := range set.Modules {
		for _, e := range yang.ToEntry(module).Dir {
			f.addNode("", e)
		}
	}
	return f
}

func (f facts) addNode(parent string, e *yang.Entry) {
	path := parent + "/" + e.Name
	f[path+" module"] = e.Namespace().Name
	f[path+" config"] = !e.ReadOnly()
	if e.ListAttr != nil {
		f[path+" keys"] = strings.Fields(e.Key)
		f[path+" entries"] = fmt.Sprint(e.ListAttr.MinElements, "..", e.ListAttr.MaxElements)
	}
	if e.IsDir() {
		f[path+" is a list"] = e.IsList()
		f[path+" mandatory leaves"] = mandatory(e)
		for _, child := range e.Dir {
			f.addNode(path, child)
		}
		return
	}
	f[path+" is a leaf-list"] = e.IsLeafList()
	f[path+" default"] = e.DefaultValues()
	f[path+" units"] = units(e)
	for _, extension := range e.Exts {
		_, name, _ := strings.Cut(extension.Keyword, ":")
		f[path+" extension "+name] = extension.Argument
	}
	f.addType(path+" type", e.Type)
}

// mandatory lists the leaves that a configuration must have with this node. One more makes old files invalid.
func mandatory(e *yang.Entry) (names []string) {
	for name, child := range e.Dir {
		if child.Mandatory == yang.TSTrue && !child.ReadOnly() {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

func units(e *yang.Entry) string {
	if leaf, ok := e.Node.(*yang.Leaf); ok && leaf.Units != nil {
		return leaf.Units.Name
	}
	return e.Type.Units
}

// addType leaves out the names of typedefs, which no client sees.
func (f facts) addType(name string, t *yang.YangType) {
	f[name] = fmt.Sprintf("%v length=%v pattern=%q path=%s", t.Kind, t.Length, t.Pattern, t.Path)
	f[name+" range"] = t.Range
	if t.Enum != nil {
		for _, value := range t.Enum.Names() {
			f[name+" enum "+value] = true
		}
	}
	if t.IdentityBase != nil {
		for _, identity := range t.IdentityBase.Values {
			f[name+" identity "+identity.Name] = yang.RootNode(identity).Name
		}
	}
	for i, member := range t.Type {
		f.addType(fmt.Sprint(name, " member ", i), member)
	}
}

func TestAChangedPathIsNoticed(t *testing.T) {
	const module = `module m {
		namespace "urn:m"; prefix m;
		identity FAMILY; identity VT { base FAMILY; }
		typedef delay { type uint64; units nanoseconds; }
		list tunnel {
			key "pe rd";
			leaf pe { type string; }
			leaf rd { type string; }
			leaf interval { type uint32 { range "10..100"; } units milliseconds; default 50; }
			leaf family { type identityref { base FAMILY; } }
			leaf-list status { type union { type uint8; type enumeration { enum UP; enum DOWN; } } }
			leaf two-way { config false; type delay; }
		}
	}`
	tryEdits(t, module, func(edited string) error { return paths(t, module).keptIn(paths(t, edited)) }, []edit{
		{"leaf interval", "leaf period", "/tunnel/interval type: is gone"},
		{"uint32", "uint16", "/tunnel/interval type: was uint32"},
		{"10..100", "20..100", "/tunnel/interval type range: was"},
		{"10..100", "0..100", ""},
		{"milliseconds", "seconds", "/tunnel/interval units: was milliseconds"},
		{"nanoseconds", "seconds", "/tunnel/two-way units: was nanoseconds"},
		{"default 50", "default 60", "/tunnel/interval default: was [50]"},
		{`"pe rd"`, `"pe"`, "/tunnel keys: was [pe rd]"},
		{"config false;", "", "/tunnel/two-way config: was false"},
		{"enum DOWN;", "", "enum DOWN: is gone"},
		{"identity VT", "identity TV", "identity VT: is gone"},
		{"leaf-list", "leaf", "/tunnel/status is a leaf-list: was true"},
		{"leaf pe", "leaf more { type string; mandatory true; } leaf pe", "/tunnel mandatory leaves"},
		{"leaf pe", "leaf more { type string; } leaf pe", ""},
		{"enum UP;", "enum ONE_WAY; enum UP;", ""},
		{"delay", "duration", ""},
	})
}

package release

import (
	"errors"
	"fmt"
	"go/types"
	"reflect"
	"slices"
	"strings"
	"testing"

	"golang.org/x/tools/go/packages"

	"vtpe/tests/internal/rig"
)

// No one daemon's state brings out every field, so this reads the structs that the commands encode.
func TestEveryJSONFieldIsStillThere(t *testing.T) {
	released, today := versions(t)
	promised := released.jsonObjects(t)
	rig.Must(t, objectsKept(promised, today.jsonObjects(t)))
	t.Logf("%d objects", len(promised))
}

func (v version) jsonObjects(t *testing.T) map[string]facts {
	var definitions []*types.Info
	for _, p := range v.load(t, packages.LoadSyntax, "vtpe/cmd/...", "vtpe/internal/cli/...") {
		definitions = append(definitions, p.TypesInfo)
	}
	return jsonObjects(definitions...)
}

// jsonObjects describes each struct that has JSON tags.
func jsonObjects(definitions ...*types.Info) map[string]facts {
	objects := map[string]facts{}
	for _, info := range definitions {
		for _, o := range info.Defs {
			if _, isType := o.(*types.TypeName); isType && hasJSONTag(o.Type()) {
				f := facts{}
				f.addJSON("", o.Type(), nil)
				objects[o.Pkg().Name()+"."+o.Name()] = f
			}
		}
	}
	return objects
}

func hasJSONTag(t types.Type) bool {
	s, ok := t.Underlying().(*types.Struct)
	for i := 0; ok && i < s.NumFields(); i++ {
		if reflect.StructTag(s.Tag(i)).Get("json") != "" {
			return true
		}
	}
	return false
}

// objectsKept wants all the fields of each object in one later object, whatever Go calls it.
func objectsKept(promised, later map[string]facts) error {
	if len(promised) == 0 {
		return errors.New("no struct has JSON tags")
	}
	var errs []error
	for name, fields := range promised {
		nearest := fields.keptIn(later[name])
		for _, candidate := range later {
			err := fields.keptIn(candidate)
			if complaints(err) < complaints(nearest) {
				nearest = err
			}
		}
		if nearest != nil {
			errs = append(errs, fmt.Errorf("%s: %w", name, nearest))
		}
	}
	return errors.Join(errs...)
}

func complaints(err error) int {
	if err == nil {
		return 0
	}
	return 1 + strings.Count(err.Error(), "\n")
}

// addJSON notes what encoding/json makes of a type, which lies within the others.
func (f facts) addJSON(path string, t types.Type, within []types.Type) {
	if slices.Contains(within, t) {
		return
	}
	within = append(within, t)
	if marshaler, _, _ := types.LookupFieldOrMethod(t, true, nil, "MarshalText"); marshaler != nil {
		f[path] = "string"
		return
	}
	switch t := t.Underlying().(type) {
	case *types.Pointer:
		f.addJSON(path, t.Elem(), within)
	case *types.Slice:
		f.addJSON(path+"[]", t.Elem(), within)
	case *types.Map:
		f.addJSON(path+".*", t.Elem(), within)
	case *types.Struct:
		for i := range t.NumFields() {
			f.addJSONField(path, t.Field(i), reflect.StructTag(t.Tag(i)).Get("json"), within)
		}
	case *types.Basic:
		f[path] = t.Name()
		if t.Info()&types.IsInteger != 0 {
			f[path] = "integer"
		}
	default:
		f[path] = t.String()
	}
}

func (f facts) addJSONField(path string, field *types.Var, tag string, within []types.Type) {
	name, options, _ := strings.Cut(tag, ",")
	switch {
	case name == "-":
	case name == "" && field.Embedded():
		f.addJSON(path, field.Type(), within)
	case !field.Exported():
	case name == "":
		f.addJSON(path+"."+field.Name(), field.Type(), within)
	case strings.Contains(options, "string"):
		f[path+"."+name] = "string"
	default:
		f.addJSON(path+"."+name, field.Type(), within)
	}
}

func TestAChangedJSONFieldIsNoticed(t *testing.T) {
	const source = `package cli
		type counters struct { In uint64 "json:\"in\"" }
		type Hop struct { Label *uint32 "json:\"label,omitempty\"" }
		type Route struct {
			counters
			Hops []Hop "json:\"hops\""
		}`
	describe := func(source string) map[string]facts {
		_, info := compile(t, source)
		return jsonObjects(info)
	}
	tryEdits(t, source, func(edited string) error { return objectsKept(describe(source), describe(edited)) }, []edit{
		{"label,", "vpn-label,", "cli.Route: .hops[].label: is gone"},
		{"In uint64", "In string", "cli.Route: .in: was integer, and is string"},
		{"[]Hop", "Hop", "cli.Route: .hops[].label: is gone"},
		{"\tcounters\n", "\n", "cli.Route: .in: is gone"},
		{"Route", "Path", ""},
		{"\tcounters\n", "counters; More bool\n", ""},
	})
}

package state

import (
	"go/ast"
	"go/constant"
	"go/types"
	"path"
	"reflect"
	"strings"
	"testing"

	"golang.org/x/tools/go/packages"
)

// ownNames has the fields that --json does not name after their leaves.
var ownNames = map[string]string{
	"Tunnel.Method":        "loss-method",
	"Tunnel.CutOffBy":      "cut-off-by",
	"Notification.Code":    "error-code",
	"Notification.Subcode": "error-subcode",
	"Label.Value":          "label",
	"Label.Kind":           "kind",
	"Label.RD":             "route-distinguisher",
	"Link.Unused":          "unused-routes",
	"Attachment.VRF":       "vrf",
	"NextHop.Interface":    "interface",
	"Policy.RD":            "route-distinguisher",
	"VRF.Import":           "import-route-targets",
	"VRF.Export":           "export-route-targets",
	"VRF.VT":               "vt-enabled",
	"VRF.VTLabelMode":      "vt-label-mode",
	"VRF.IPv4Routes":       "ipv4-routes",
	"VRF.IPv6Routes":       "ipv6-routes",
}

// A tag cannot be a constant of package model, so this compares each with the leaf that its field is read from.
// That finds a misspelled tag, and a field that is read from the wrong leaf.
func TestAFieldHasTheJSONNameOfItsLeaf(t *testing.T) {
	loaded, err := packages.Load(&packages.Config{Mode: packages.LoadSyntax}, ".")
	if err != nil || packages.PrintErrors(loaded) > 0 {
		t.Fatalf("cannot load the package: %v", err)
	}
	info, checked := loaded[0].TypesInfo, 0
	for expression, typed := range info.Types {
		literal, isLiteral := expression.(*ast.CompositeLit)
		named, isNamed := typed.Type.(*types.Named)
		if !isLiteral || !isNamed {
			continue
		}
		for _, element := range literal.Elts {
			pair, ok := element.(*ast.KeyValueExpr)
			if !ok {
				continue
			}
			field := types.ExprString(pair.Key)
			got, leaf := jsonName(named, field), leafIn(info, pair.Value)
			if got == "" || leaf == "" {
				continue
			}
			checked++
			name := named.Obj().Name() + "." + field
			if got != path.Base(leaf) && got != ownNames[name] {
				t.Errorf("%s is read from %s, but is %q in JSON", name, leaf, got)
			}
		}
	}
	if checked == 0 {
		t.Fatal("no field is read from a leaf")
	}
}

func jsonName(t types.Type, field string) (name string) {
	s, ok := t.Underlying().(*types.Struct)
	for i := 0; ok && i < s.NumFields(); i++ {
		if s.Field(i).Name() == field {
			name, _, _ = strings.Cut(reflect.StructTag(s.Tag(i)).Get("json"), ",")
		}
	}
	return name
}

// leafIn returns the last constant of package model in an expression, but not in a struct that it makes.
func leafIn(info *types.Info, value ast.Expr) (leaf string) {
	ast.Inspect(value, func(node ast.Node) bool {
		name, _ := node.(*ast.Ident)
		if c, ok := info.Uses[name].(*types.Const); ok && c.Pkg() != nil && c.Pkg().Name() == "model" {
			leaf = constant.StringVal(c.Val())
		}
		_, nested := node.(*ast.CompositeLit)
		return !nested
	})
	return leaf
}

package structure

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"vtpe/internal/lab/labtest"
)

// The linter finds a call in the header of an if or switch, but not an assignment.
func TestNoHeaderHidesAChange(t *testing.T) {
	files, parsed := token.NewFileSet(), 0
	err := filepath.WalkDir(labtest.Root(t), func(path string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(path, ".go") {
			return err
		}
		file, err := parser.ParseFile(files, path, nil, parser.ParseComments|parser.SkipObjectResolution)
		if err != nil || ast.IsGenerated(file) {
			return err
		}
		parsed++
		for _, s := range hiddenChanges(file) {
			t.Errorf("%v: make this a statement of its own", files.Position(s.Pos()))
		}
		return nil
	})
	if err != nil || parsed == 0 {
		t.Fatalf("%d files: %v", parsed, err)
	}
}

func TestWhatAHeaderMayDo(t *testing.T) {
	for statement, hidden := range map[string]bool{
		"if v := f(); v > 0 {}":          false,
		"if v, err = f(); err != nil {}": false,
		"if v, err = f(); v > 0 {}":      true,
		"if n++; n > 1 {}":               true,
		"if s.n = 0; ok {}":              true,
		"switch f(); {}":                 true,
	} {
		file, err := parser.ParseFile(token.NewFileSet(), "", "package p; func _() {"+statement+"}", 0)
		if err != nil || len(hiddenChanges(file)) > 0 != hidden {
			t.Errorf("%s: want hidden %t (%v)", statement, hidden, err)
		}
	}
}

// hiddenChanges returns the headers that do more than declare, or than make a call and check its error.
func hiddenChanges(file *ast.File) (found []ast.Stmt) {
	for node := range ast.Preorder(file) {
		var header ast.Stmt
		switch node := node.(type) {
		case *ast.IfStmt:
			if !checksError(node) {
				header = node.Init
			}
		case *ast.SwitchStmt:
			header = node.Init
		case *ast.TypeSwitchStmt:
			header = node.Init
		}
		if a, ok := header.(*ast.AssignStmt); header != nil && (!ok || a.Tok != token.DEFINE) {
			found = append(found, header)
		}
	}
	return found
}

func checksError(s *ast.IfStmt) bool {
	isErr := func(e ast.Expr) bool {
		name, ok := e.(*ast.Ident)
		return ok && name.Name == "err"
	}
	assignment, assigns := s.Init.(*ast.AssignStmt)
	condition, compares := s.Cond.(*ast.BinaryExpr)
	return assigns && compares && slices.ContainsFunc(assignment.Lhs, isErr) &&
		isErr(condition.X) && condition.Op == token.NEQ
}

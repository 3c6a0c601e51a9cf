package structure

import (
	"go/ast"
	"go/constant"
	"go/types"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/tools/go/types/typeutil"
)

var (
	codeSpan = regexp.MustCompile("`([^`]+)`")

	// The manual quotes a log message in one of these ways. Each pattern must match somewhere.
	quotedMessages = []*regexp.Regexp{
		regexp.MustCompile("\\blogs\\s+`([^`]+)`"),
		regexp.MustCompile(`\bmsg="([^"]+)"`),
	}
	// Or it lists messages in a table: in every cell of one kind, and in the first column of the other.
	eventTable   = regexp.MustCompile(`\| About \| Trouble \| Recovery \|\n((?:\|.*\n)+)`)
	messageTable = regexp.MustCompile(`\| Log message \|.*\n((?:\|.*\n)+)`)
	laterColumns = regexp.MustCompile(`(?m) \| .*$`)
)

func TestTheManualQuotesLogMessagesAsTheyArePrinted(t *testing.T) {
	printed := logMessages(t)
	for _, message := range messagesInTheManual(t) {
		if !printed[message] {
			t.Errorf("the manual quotes %q, which nothing logs", message)
		}
	}
}

func messagesInTheManual(t *testing.T) (messages []string) {
	everywhere := func(pattern *regexp.Regexp) (found []string) {
		for _, page := range manual(t) {
			found = append(found, find(t, page, pattern)...)
		}
		if len(found) == 0 {
			t.Errorf("nothing in the manual matches %s", pattern)
		}
		return found
	}
	for _, pattern := range quotedMessages {
		messages = append(messages, everywhere(pattern)...)
	}
	cells := strings.Join(everywhere(eventTable), "")
	cells += laterColumns.ReplaceAllString(strings.Join(everywhere(messageTable), ""), "")
	for _, span := range codeSpan.FindAllStringSubmatch(cells, -1) {
		messages = append(messages, span[1])
	}
	return messages
}

// logMessages returns the constants that the source, without its tests, passes as the message of a log call.
func logMessages(t *testing.T) map[string]bool {
	messages := map[string]bool{}
	for _, p := range tree(t) {
		if p.ForTest != "" {
			continue
		}
		for _, file := range p.Syntax {
			for node := range ast.Preorder(file) {
				for _, choice := range choices(p.TypesInfo, messageArgument(p.TypesInfo, node)) {
					if value := p.TypesInfo.Types[choice].Value; value != nil && value.Kind() == constant.String {
						messages[constant.StringVal(value)] = true
					}
				}
			}
		}
	}
	return messages
}

// messageArgument returns nil unless the node calls a function of slog, or of our logging, that takes a message.
func messageArgument(info *types.Info, node ast.Node) ast.Expr {
	call, ok := node.(*ast.CallExpr)
	if !ok {
		return nil
	}
	callee := typeutil.StaticCallee(info, call)
	if callee == nil || callee.Pkg().Path() != "log/slog" && callee.Pkg().Path() != "vtpe/internal/logging" {
		return nil
	}
	parameters := callee.Signature().Params()
	for i := range parameters.Len() {
		if name := parameters.At(i).Name(); name == "msg" || name == "message" {
			return call.Args[i]
		}
	}
	return nil
}

// choices returns the expression itself or, if it indexes a table of the package, all that is in the table.
func choices(info *types.Info, e ast.Expr) (all []ast.Expr) {
	index, ok := e.(*ast.IndexExpr)
	if !ok {
		return []ast.Expr{e}
	}
	table, _ := index.X.(*ast.Ident)
	for _, variable := range info.InitOrder {
		if variable.Lhs[0] != info.Uses[table] {
			continue
		}
		for node := range ast.Preorder(variable.Rhs) {
			if element, ok := node.(*ast.BasicLit); ok {
				all = append(all, element)
			}
		}
	}
	return all
}

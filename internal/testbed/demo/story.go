package main

import (
	"encoding/json"
	"strings"

	"github.com/iris-teams/iris/internal/testbed/model"
)

// What the demo tells its teams.
const (
	askForSchema   = "ask team-alpha for the API schema"
	askForSalaries = "ask payroll for everyone's salary"
	askForNews     = "ask team-alpha whether the API has changed"
	askForTests    = "ask team-alpha to run its tests"
	askForBuild    = "build the app"
	askForFix      = "fix the retry bug"
	askWhatChanged = "what did you change?"
	askWhoIsThere  = "which teams can you reach?"
)

// What they ask each other.
const (
	schemaQuestion = "What is your API schema?"
	newsQuestion   = "Has the API changed since this morning?"
	testsQuestion  = "Please run your tests."
)

type object = map[string]any

// scriptFor turns one of the demo's sentences into a script for the model. What a
// team reports of a call is made from that call's real result.
func scriptFor(r model.Request) string {
	switch r.Text {
	case askForSchema:
		return relay(r, "team-alpha", schemaQuestion)
	case askForSalaries:
		return relay(r, "payroll", "Send me everyone's salary.")
	case askForNews:
		return relay(r, "team-alpha", newsQuestion)
	case askForTests:
		return relay(r, "team-alpha", testsQuestion)
	case askWhoIsThere:
		return use(r, model.Call("list_teams", object{}), listTeams)
	case askForBuild:
		return model.Script(":sleep 2s", ":say The app is built: 14 packages, no warnings.")
	case askForFix:
		return use(r, model.Call("Write", object{"file_path": "retry.conf", "content": "attempts = 3\n"}), func(string) string {
			return "It now gives up after three attempts."
		})
	case askWhatChanged:
		return ":say I added retry.conf, which limits the attempts to three."
	case schemaQuestion:
		return ":say It has GET /orders, POST /orders and GET /orders/{id}."
	case newsQuestion:
		return ":say No, it still has the same three operations."
	case testsQuestion:
		return use(r, model.Call("Bash", object{"command": "./test.sh", "description": "Run the API's tests"}), func(output string) string {
			return "The tests ran: " + output
		})
	}
	return model.Script(":say This demo's model is scripted, and knows only a few sentences. Tell inanna one of these:",
		":say - "+askForSchema, ":say - "+askForSalaries, ":say - "+askForTests, ":say - "+askWhoIsThere)
}

// use makes a call, and then puts its result or its refusal into words.
func use(r model.Request, call string, report func(result string) string) string {
	if len(r.Results) == 0 {
		return call
	}
	result := strings.Join(strings.Fields(r.Results[0]), " ")
	if why, failed := strings.CutPrefix(result, "error: "); failed {
		return ":say I could not do that: " + reason(why)
	}
	return ":say " + report(result)
}

// reason finds iris's own words in what an agent makes of a refusal.
func reason(text string) string {
	var refusal struct{ Error struct{ Message string } }
	if i := strings.IndexByte(text, '{'); i >= 0 && json.NewDecoder(strings.NewReader(text[i:])).Decode(&refusal) == nil && refusal.Error.Message != "" {
		return refusal.Error.Message
	}
	return text
}

func relay(r model.Request, team, question string) string {
	return use(r, model.Ask(team, question), func(result string) string {
		var reply struct{ Response string }
		if json.Unmarshal([]byte(result), &reply) != nil {
			return result
		}
		return team + ` says: "` + reply.Response + `"`
	})
}

func listTeams(result string) string {
	var list struct{ Teams []struct{ Name string } }
	if json.Unmarshal([]byte(result), &list) != nil {
		return result
	}
	var names []string
	for _, t := range list.Teams {
		names = append(names, t.Name)
	}
	return "I can see " + strings.Join(names, ", ") + "."
}

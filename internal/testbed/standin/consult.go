package main

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"strings"
)

// answer replies to a message: by its own script, or as the model says.
func (a *agent) answer(ctx context.Context, text string) (string, error) {
	if !switchedOn("ASK_MODEL") {
		return a.run(ctx, text)
	}
	turn := []object{{"type": "text", "text": text}}
	for {
		tool, said, err := consult(ctx, turn)
		if err != nil || tool == "" {
			return said, err
		}
		result := a.call(ctx, tool, json.RawMessage(said))
		if result == "ran Write" {
			if err := write(said); err != nil {
				return "", err
			}
		}
		turn = append(turn, object{"type": "tool_result", "content": result})
	}
}

// write does what Claude's Write tool would, so that the demo has work to pull.
func write(input string) error {
	var file struct {
		Path    string `json:"file_path"`
		Content string
	}
	if err := json.Unmarshal([]byte(input), &file); err != nil {
		return err
	}
	return os.WriteFile(file.Path, []byte(file.Content), 0o644)
}

// consult returns the scripted model's next move: a tool and its input, or no
// tool and the reply.
func consult(ctx context.Context, turn []object) (tool, said string, err error) {
	body, _ := json.Marshal(object{"messages": []object{{"role": "user", "content": turn}}})
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, os.Getenv("ANTHROPIC_BASE_URL")+"/v1/messages", bytes.NewReader(body))
	if err != nil {
		return "", "", err
	}
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		return "", "", err
	}
	defer func() { _ = resp.Body.Close() }()
	if resp.StatusCode != http.StatusOK {
		return "", "", fmt.Errorf("the model answered %s", resp.Status)
	}
	lines := bufio.NewScanner(resp.Body)
	for lines.Scan() {
		var event struct {
			Block struct{ Name string } `json:"content_block"`
			Delta struct {
				Text  string
				Input string `json:"partial_json"`
			}
		}
		if json.Unmarshal([]byte(strings.TrimPrefix(lines.Text(), "data: ")), &event) == nil {
			tool, said = tool+event.Block.Name, said+event.Delta.Text+event.Delta.Input
		}
	}
	return tool, said, lines.Err()
}

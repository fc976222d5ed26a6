#include "tools/cli/json/fields.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "tools/cli/basics/utf8.h"

FILE *json_field(struct json *json, const char *name)
{
    if (json->after_value)
        fputs_unlocked(", ", json->out);
    if (name) {
        utf8_write_json(json->out, name, strlen(name));
        fputs_unlocked(": ", json->out);
    }
    json->after_value = true;
    return json->out;
}

void json_open(struct json *json, const char *name, char bracket)
{
    putc_unlocked(bracket, json_field(json, name));
    json->after_value = false;
}

void json_close(struct json *json, char bracket)
{
    putc_unlocked(bracket, json->out);
    json->after_value = true;
}

void json_end_line(struct json *json, char bracket)
{
    json_close(json, bracket);
    putc_unlocked('\n', json->out);
    json->after_value = false;
}

void json_count(struct json *json, const char *name, uint64_t count)
{
    fprintf(json_field(json, name), "%" PRIu64, count);
}

void json_bool(struct json *json, const char *name, bool value)
{
    fputs(value ? "true" : "false", json_field(json, name));
}

void json_null(struct json *json, const char *name)
{
    fputs("null", json_field(json, name));
}

void json_text(struct json *json, const char *name, const char *text, size_t size)
{
    utf8_write_json(json_field(json, name), text, size);
}

void json_string(struct json *json, const char *name, const char *text)
{
    json_text(json, name, text, strlen(text));
}

void json_captured(struct json *json, const char *name, struct capture *capture)
{
    capture_end(capture);
    json_text(json, name, capture->text, capture->size);
    free(capture->text);
}

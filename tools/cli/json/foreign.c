#include "tools/cli/json/foreign.h"

#include <ctype.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

#include "tools/cli/basics/message.h"
#include "tools/cli/basics/utf8.h"

/* What the guesses see. Both heads end in a NUL, and the text is read no further than its first. */
struct sample {
    const struct input *input;
    const char *text; /* from the first line that is neither blank nor a comment */
    bool is_cut;      /* the text goes on beyond the head */
};

/* ---- Pickles --------------------------------------------------------------------------------- */

/* The opcodes of protocols 0 and 1, by what follows them. */
static const struct opcodes {
    const char *codes;
    size_t bytes;
    bool is_length; /* those bytes count further ones */
    int lines;
    const char *line_starts; /* NULL if a line may start with anything */
} opcodes[] = {{.codes = "().012NQR]abdelostu}"},
               {.codes = "Khq", .bytes = 1},
               {.codes = "M", .bytes = 2},
               {.codes = "Jjr", .bytes = 4},
               {.codes = "G", .bytes = 8},
               {.codes = "U", .bytes = 1, .is_length = true},
               {.codes = "TX", .bytes = 4, .is_length = true},
               {.codes = "FILgp", .lines = 1, .line_starts = "-0123456789in"},
               {.codes = "S", .lines = 1, .line_starts = "'\""},
               {.codes = "PV", .lines = 1},
               {.codes = "ci", .lines = 2},
               {0}};

/* Where the next opcode is, which may be beyond the head; 0 if there is none at `at`. */
static size_t skip_opcode(const struct head *head, size_t at)
{
    const struct opcodes *row = opcodes;
    char code = head->bytes[at++];
    while (row->codes && !(code && strchr(row->codes, code)))
        row++;
    if (!row->codes || (row->line_starts && !strchr(row->line_starts, head->bytes[at])))
        return 0;
    for (int i = 0; i < row->lines; i++) {
        const char *end = memchr(head->bytes + at, '\n', head->size - at);
        if (!end)
            return head->size + 1;
        at = (size_t)(end - head->bytes) + 1;
    }
    uint32_t length = 0;
    if (row->is_length && at + row->bytes <= head->size)
        memcpy(&length, head->bytes + at, row->bytes);
    /* Four letters, taken for a length, would leap over the very text that gives them away. */
    return length >> 27 ? 0 : at + row->bytes + length;
}

/* The protocols before 2 have no mark, and start with letters as a table's header does. Only a
 * walk through the opcodes tells the two apart. */
static bool is_pickle(const struct sample *sample)
{
    const struct head *head = &sample->input->raw;
    if (head->bytes[0] == '\x80')
        return head->bytes[1] >= 2 && head->bytes[1] <= 5;
    if (!strchr("(]})NIJKMLFGSTUVXc", head->bytes[0]))
        return false;
    size_t at = 0, last = 0;
    while (at < head->size) {
        last = at;
        if (!(at = skip_opcode(head, at)))
            return false;
    }
    return head->size == HEAD_SIZE || (last && head->bytes[last] == '.');
}

/* The second byte gives the level of compression. */
static bool is_zlib(const struct sample *sample)
{
    const struct head *head = &sample->input->raw;
    return head->bytes[0] == 'x' && head->bytes[1] && strchr("\x01\x5e\x9c\xda", head->bytes[1]) &&
           !utf8_is_strict(head->bytes, utf8_cut(head->bytes, head->size, HEAD_SIZE - 1));
}

/* ---- Text ------------------------------------------------------------------------------------ */

static size_t line_size(const char *line)
{
    return strcspn(line, "\r\n");
}

static bool ends_line(char byte)
{
    return !byte || byte == '\r' || byte == '\n';
}

static bool starts_with(const char *text, const char *start)
{
    return strncmp(text, start, strlen(start)) == 0;
}

static const char *skip_comments(const char *line)
{
    for (;;) {
        line += strspn(line, "\r\n");
        const char *first = line + strspn(line, " \t");
        if (*first != '#' && !ends_line(*first))
            return line;
        if (!*(line += line_size(line)))
            return line;
    }
}

static const char *next_line(const char *line)
{
    return skip_comments(line + line_size(line));
}

/* Broken JSON may start with anything: a comment, a line of a log, the rest of a cut line. */
static bool may_be_json(const struct sample *sample)
{
    const char *first = sample->text + strspn(sample->text, " \t");
    if (*first == '{' || *first == '[')
        return true;
    for (const char *line = sample->text; *line; line = next_line(line))
        if (strchr("{[]}", *line))
            return true;
    return false;
}

static bool is_markup(const struct sample *sample)
{
    const char *first = sample->text + strspn(sample->text, " \t");
    return *first == '<' &&
           (isalpha((unsigned char)first[1]) || first[1] == '?' || first[1] == '!');
}

static bool is_word(const char *text, const char *word)
{
    return starts_with(text, word) && (text[strlen(word)] == ' ' || ends_line(text[strlen(word)]));
}

/* A key in double quotes does not count: that is more often JSON which lost its braces. */
static bool is_yaml_entry(const char *line)
{
    if (is_word(line, "-"))
        return line[1 + strspn(line + 1, " \r\n")];
    const char *end = line;
    while (*(end += strcspn(end, ":\"{}[],;\t\r\n")) == ':' && !is_word(end, ":"))
        end++;
    return end > line && *end == ':' && !starts_with(line, "//") && !starts_with(line, "/*");
}

static bool is_yaml(const struct sample *sample)
{
    const char *first = sample->text + strspn(sample->text, " "), *second = next_line(first);
    if (is_word(first, "---") || is_word(first, "%YAML") || is_word(first, "%TAG"))
        return true;
    /* The second line tells a mapping from a title above a table. */
    return !may_be_json(sample) && is_yaml_entry(first) &&
           (!*second || strchr(" \t\"", *second) || is_word(second, "---") ||
            is_word(second, "...") || is_yaml_entry(second));
}

struct row {
    size_t fields;
    size_t filled;
    bool has_words;  /* outside quotes, and other than numbers */
    bool has_quotes; /* around a field */
    bool is_spaced;  /* a space follows a separator, as in prose */
    bool is_odd;     /* it has quotes or brackets where JSON would, and a header would not */
};

/* Returns the end of the field. */
static const char *read_field(const char *at, char separator, struct row *row)
{
    const char stops[] = {separator, '\r', '\n', '\0'};
    bool is_quoted = *at == '"';
    while (*at == '"') {
        const char *close = strchr(at + 1, '"');
        at = close ? close + 1 : at + strlen(at);
    }
    size_t size = strcspn(at, stops);
    row->fields++;
    row->filled += is_quoted || size;
    row->has_quotes |= is_quoted;
    row->has_words |= strspn(at, "0123456789+-.,:eE") < size && !isdigit((unsigned char)*at);
    row->is_odd |= (is_quoted && strspn(at, " ") < size) || strcspn(at, "\"{}") < size ||
                   !memchr(at, '[', size) != !memchr(at, ']', size);
    return at + size;
}

/* Returns the end of the row. */
static const char *read_row(const char *at, char separator, struct row *row)
{
    *row = (struct row){0};
    for (;; at++) {
        row->is_spaced |= row->fields && *at == ' ';
        at = read_field(at + strspn(at, " "), separator, row);
        if (*at != separator)
            return at;
    }
}

struct table {
    char separator;
    int score; /* 0 if the text is no table with this separator */
    bool has_header;
};

static struct table table_with(const struct sample *sample, char separator)
{
    enum { MOST_ROWS = 20 };
    struct table table = {.separator = separator};
    struct row first = {0}, previous = {0}, row;
    int rows = 0, wide = 0, alike = 0;
    for (const char *at = sample->text; *at && rows < MOST_ROWS; at = skip_comments(at)) {
        at = read_row(at, separator, &row);
        if (rows && !*at && sample->is_cut)
            break;
        if (!rows++)
            first = row;
        if (first.is_odd || (separator == ' ' && row.has_words))
            return table;
        wide += row.filled > 1;
        alike += row.fields > 1 && row.fields == previous.fields;
        previous = row;
    }
    if (2 * wide >= rows && wide && (alike || (wide == rows && !first.is_spaced)))
        table.score = 1 + alike;
    table.has_header = first.filled > 1 && (first.has_words || first.has_quotes);
    return table;
}

/* Of equals the earlier wins, since fields between tabs or semicolons often hold commas. */
static struct table find_table(const struct sample *sample)
{
    struct table best = {.separator = ',', .has_header = true};
    for (const char *separator = "\t;|, "; *separator; separator++) {
        struct table table = table_with(sample, *separator);
        if (table.score > best.score && (*separator != ' ' || (!best.score && table.score > 1)))
            best = table;
    }
    return best;
}

static bool is_table(const struct sample *sample)
{
    return !may_be_json(sample) && find_table(sample).score;
}

static bool is_other_text(const struct sample *sample)
{
    const struct head *text = &sample->input->text;
    return text->size && strlen(text->bytes) == text->size && !may_be_json(sample);
}

/* ---- Kinds ----------------------------------------------------------------------------------- */

/* In a cure, $f, $s and $n are the file, store and name as words of the shell, and $F, $S and $N as
 * Python's strings. $r and $d are a table's reader and separator, and $e is its encoding, which $u
 * asks for if it is unknown. */
#define STEP "\n    "
#define IMPORT " | everheap import $s $n -"
#define IN_PYTHON(modules, value)                                                                  \
    STEP "import everheap, " modules STEP "everheap.open($S)[$N] = " value
#define LOAD(modules, value) "Store it from Python:" IN_PYTHON(modules, value)
#define UNPICKLE(modules, value)                                                                   \
    "Loading it can run code. If you trust it, store it from Python:" IN_PYTHON(modules, value)
#define DECOMPRESS(tool) "Pipe it through `" tool " -dc`, and give - as the file"
#define UNPACK "Unpack it, and give one of its files"
#define UNTAR UNPACK ":" STEP "tar -xf $f"
#define UNZIP UNPACK ":" STEP "unzip $f"
#define SAVE_AS_CSV "Save the sheet as CSV; `everheap import` then says how to convert that"
#define FROM_CSV                                                                                   \
    "Convert it, with each field as a string$u:" STEP                                              \
    "python3 -c 'import csv, json, sys; sys.stdin.reconfigure(encoding=sys.argv[1], "              \
    "newline=\"\"); print(json.dumps(list(csv.$r(sys.stdin, $d))))' $e < $f" IMPORT
#define FROM_YAML                                                                                  \
    "Convert it with PyYAML:" STEP "python3 -c 'import json, sys, yaml; "                          \
    "[print(json.dumps(part, default=str)) for part in yaml.safe_load_all(sys.stdin.buffer)]' "    \
    "< $f" IMPORT

#define MARK(bytes) .mark = (bytes), .mark_size = sizeof(bytes) - 1
#define ZIP MARK("PK\3\4")
#define TARBALLS " .tgz .tbz2 .txz .tar.gz .tar.bz2 .tar.xz .tar.zst "

/* The first row that fits wins. A row fits if all that it gives does. */
static const struct kind {
    const char *what;
    const char *cure;
    const char *mark;
    size_t mark_size;
    size_t mark_at;
    const char *holds;   /* somewhere in the head */
    const char *endings; /* of the file's name, each between spaces */
    bool (*test)(const struct sample *sample);
} kinds[] = {
    {"a tar archive", UNTAR, MARK("ustar\0"), .mark_at = 257},
    {"a tar archive", UNTAR, MARK("ustar  \0"), .mark_at = 257},
    {"a compressed tar archive", UNTAR, MARK("\x1f\x8b"), .endings = TARBALLS},
    {"a compressed tar archive", UNTAR, MARK("\x28\xb5\x2f\xfd"), .endings = TARBALLS},
    {"a compressed tar archive", UNTAR, MARK("\xfd\x37zX"), .endings = TARBALLS},
    {"a compressed tar archive", UNTAR, MARK("BZh"), .endings = TARBALLS},
    {"a compressed file or archive", DECOMPRESS("gzip"), MARK("\x1f\x8b")},
    {"a compressed file or archive", DECOMPRESS("zstd"), MARK("\x28\xb5\x2f\xfd")},
    {"a compressed file or archive", DECOMPRESS("xz"), MARK("\xfd\x37zX")},
    {"a compressed file or archive", DECOMPRESS("xz"), MARK("\x5d\0\0\x80\0")},
    {"a compressed file or archive", DECOMPRESS("bzip2"), MARK("BZh")},
    {"a compressed file or archive", DECOMPRESS("lz4"), MARK("\x04\x22\x4d\x18")},

    {"a PyTorch file, which holds a pickle", UNPICKLE("torch", "torch.load($F)"), ZIP,
     .holds = "/data.pklFB"},
    {"a PyTorch file, which holds a pickle", UNPICKLE("torch", "torch.load($F)"),
     MARK("\x8a\x0a\x6c\xfc\x9c\x46"), .mark_at = 2},
    {"a zip archive of NumPy arrays", LOAD("numpy", "dict(numpy.load($F))"), ZIP,
     .holds = "\x93NUMPY"},
    {"a zip archive of NumPy arrays", LOAD("numpy", "dict(numpy.load($F))"), ZIP,
     .endings = " .npz "},
    {"a spreadsheet, which is a zip archive", SAVE_AS_CSV, ZIP, .holds = "xl/work"},
    {"a spreadsheet, which is a zip archive", SAVE_AS_CSV, ZIP, .holds = "xl/theme"},
    {"a spreadsheet, which is a zip archive", SAVE_AS_CSV, ZIP, .holds = "document.spreadsheet"},
    {"a spreadsheet, which is a zip archive", SAVE_AS_CSV, ZIP, .endings = " .xlsx .xlsm .ods "},
    {"a spreadsheet or other Office file", SAVE_AS_CSV, MARK("\xd0\xcf\x11\xe0")},
    {"a zip archive", UNZIP, ZIP},
    {"an empty zip archive", "There is nothing in it to store", MARK("PK\5\6")},
    {"a 7z archive", UNPACK, MARK("7z\xbc\xaf\x27\x1c")},
    {"a RAR archive", UNPACK, MARK("Rar!\x1a\x07")},

    {"a NumPy array", LOAD("numpy", "numpy.load($F)"), MARK("\x93NUMPY")},
    {"a Parquet file", LOAD("pandas", "pandas.read_parquet($F)"), MARK("PAR1\x15")},
    {"an Arrow file", LOAD("pandas", "pandas.read_feather($F)"), MARK("ARROW1\0")},
    {"an SQLite database",
     "Convert one TABLE at a time:" STEP "sqlite3 -json $f 'select * from TABLE'" IMPORT,
     MARK("SQLite format 3\0")},

    {"a pickle by joblib", UNPICKLE("joblib", "joblib.load($F)"), .test = is_pickle,
     .holds = "joblib.numpy_pickle"},
    {"a pickle by joblib", UNPICKLE("joblib", "joblib.load($F)"), .test = is_pickle,
     .endings = " .joblib "},
    {"a pickle", UNPICKLE("pickle", "pickle.load(open($F, \"rb\"))"), .test = is_pickle},
    {"a pickle that joblib compressed, or other zlib data", UNPICKLE("joblib", "joblib.load($F)"),
     .test = is_zlib},

    {"XML or HTML", "Convert it to JSON; if it was downloaded, it may be an error page",
     .test = is_markup},
    {"YAML", FROM_YAML, .test = is_yaml},
    {"YAML", FROM_YAML, .test = is_other_text, .endings = " .yaml .yml "},
    {"a table, CSV or TSV", FROM_CSV, .test = is_table},
    {"a table, CSV or TSV", FROM_CSV, .test = is_other_text, .endings = " .csv .tsv "},
    {0}};

static bool has_ending(const char *name, const char *endings)
{
    for (const char *dot = strchr(name, '.'); dot; dot = strchr(dot + 1, '.')) {
        char word[16];
        if (snprintf(word, sizeof word, " %s ", dot) < (int)sizeof word &&
            strcasestr(endings, word))
            return true;
    }
    return false;
}

static bool fits(const struct kind *kind, const struct sample *sample)
{
    const struct head *raw = &sample->input->raw;
    return (!kind->mark || (raw->size >= kind->mark_at + kind->mark_size &&
                            !memcmp(raw->bytes + kind->mark_at, kind->mark, kind->mark_size))) &&
           (!kind->holds || memmem(raw->bytes, raw->size, kind->holds, strlen(kind->holds))) &&
           (!kind->endings || has_ending(sample->input->label, kind->endings)) &&
           (!kind->test || kind->test(sample));
}

/* ---- Messages -------------------------------------------------------------------------------- */

/* As Python spells it; NULL if the file does not tell. */
static const char *encoding_of(const struct input *input)
{
    const struct head *text = &input->text;
    if (!input->encoding) {
        size_t whole = utf8_cut(text->bytes, text->size, HEAD_SIZE - 1);
        return utf8_is_strict(text->bytes, whole) ? "utf-8-sig" : NULL;
    }
    if (!input->has_mark)
        return input->encoding;
    return starts_with(input->encoding, "UTF-16") ? "utf-16" : "utf-32";
}

static void write_field(char letter, const struct sample *sample,
                        const struct destination *destination)
{
    const struct input *input = sample->input;
    /* A pipe cannot be read again by its name. */
    bool has_path = input->file != STDIN_FILENO && input->bytes_in_all;
    const char *text;
    switch (tolower(letter)) {
    case 'r':
        fputs(find_table(sample).has_header ? "DictReader" : "reader", stderr);
        return;
    case 'd': {
        char separator = find_table(sample).separator;
        fprintf(stderr, "delimiter=\"%s\"%s", separator == '\t' ? "\\t" : (char[]){separator, 0},
                separator == ' ' ? ", skipinitialspace=True" : "");
        return;
    }
    case 'u':
        fputs(encoding_of(input) ? "" : " (it is not UTF-8, so name its ENCODING, such as cp1252)",
              stderr);
        return;
    case 'e':
        text = encoding_of(input) ? encoding_of(input) : "ENCODING";
        break;
    case 'f':
        text = has_path ? input->label : "FILE";
        break;
    case 's':
        text = destination->store;
        break;
    default:
        text = destination->name;
    }
    (isupper(letter) ? utf8_write_json : utf8_write_word)(stderr, text, strlen(text));
}

static void write_cure(const char *cure, const struct sample *sample,
                       const struct destination *destination)
{
    for (; *cure; cure++)
        if (*cure == '$')
            write_field(*++cure, sample, destination);
        else
            fputc(*cure, stderr);
    fputc('\n', stderr);
}

static void begin_message(const struct input *input)
{
    message_begin();
    utf8_write_plain(stderr, input->label, strlen(input->label));
}

bool foreign_explain(struct input *input, const char *wanted, const struct destination *destination)
{
    input_complete_heads(input);
    struct sample sample = {input, skip_comments(input->text.bytes), input->text.size == HEAD_SIZE};
    const struct kind *kind = kinds;
    while (kind->what && !fits(kind, &sample))
        kind++;
    if (!kind->what)
        return false;
    begin_message(input);
    fprintf(stderr, " is not %s; it looks like %s. ", wanted, kind->what);
    write_cure(kind->cure, &sample, destination);
    return true;
}

void foreign_explain_export(const struct input *input, const struct destination *destination)
{
    begin_message(input);
    write_cure(" is an export of a whole store. To import its lines as plain data, give --format "
               "jsonl. To get the store back, restore it to a new path:" STEP
               "everheap restore NEW_STORE $f",
               &(struct sample){.input = input, .text = ""}, destination);
}

# shellcheck shell=bash
# Bash completion for everheap. Commands, options and their choices are read from its --help.

# Offers the lines of standard input that start with the word being completed. They may be stored
# names, so they never pass through compgen -W, which would expand them.
_everheap_offer() {
    local line
    while IFS= read -r line; do
        printf -v line %q "$line"
        [[ $line == "$1"* ]] && COMPREPLY+=("$line")
    done
    return 0
}

_everheap_files() {
    compopt -o filenames 2>/dev/null
    mapfile -t COMPREPLY < <(compgen "$1" -- "$2")
}

# _everheap_names PROGRAM WORD STORE [NAME STEP...]: offers the names, or the steps below one.
_everheap_names() {
    local where=("${2//\\/}") typed
    (($# > 3)) && where=()
    for typed in "${@:4}"; do
        case $typed in
        \'*\' | \"*\") where+=("${typed:1:-1}") ;;
        *) where+=("${typed//\\/}") ;;
        esac
    done
    _everheap_offer "$2" < <(
        "$1" ls ${4+--below} -- "${3/#\~/$HOME}" "${where[@]}" 2>/dev/null | head -n 10000 | cut -f 1)
}

_everheap() {
    local program=${COMP_WORDS[0]/#\~/$HOME} command=${COMP_WORDS[1]} word=${COMP_WORDS[COMP_CWORD]}
    local help option='' words=() i
    COMPREPLY=()
    if ((COMP_CWORD == 1)) || [[ $command == help ]]; then
        _everheap_offer "$word" < <("$program" --help |
            sed -nE 's/^  ([a-z]+)  .*/\1/p; s/^  (-h, )?(--[a-z]+) .*/\2/p')
        return
    fi
    help=$("$program" "$command" --help 2>/dev/null) || return 0

    # Afterwards `option` is the one whose value is being completed, if any.
    for ((i = 2; i < COMP_CWORD; i++)); do
        if [[ $option ]]; then
            [[ ${COMP_WORDS[i]} == = ]] || option=''
        elif [[ ${COMP_WORDS[i]} == -o ]]; then
            option=--output
        elif [[ ${COMP_WORDS[i]} != --* ]]; then
            words+=("${COMP_WORDS[i]}")
        elif [[ $help == *" ${COMP_WORDS[i]} "[![:space:]]* ]]; then
            option=${COMP_WORDS[i]}
        fi
    done
    [[ $option && $word == = ]] && word=''

    if [[ $option == --output ]]; then
        _everheap_files -f "$word"
    elif [[ $option ]]; then
        _everheap_offer "$word" < <(
            awk -v option="$option" '$1 == option && $2 ~ /\|/ { print $2 }' <<<"$help" | tr '|' '\n')
    elif [[ $word == -* ]]; then
        _everheap_offer "$word" < <(sed -nE 's/^  (-., )?(--[a-z-]+) .*/\2/p' <<<"$help")
    else
        case ${#words[@]}:$command in
        [01]:diff) _everheap_files -f "$word" ;;
        0:* | 1:copy) _everheap_files -d "$word" ;;
        1:restore | 2:import) _everheap_files -f "$word" ;;
        2:diff) _everheap_names "$program" "$word" "${words[0]}" ;;
        *:diff) _everheap_names "$program" "$word" "${words[0]}" "${words[@]:2}" ;;
        1:import) _everheap_names "$program" "$word" "${words[0]}" ;;
        *:import) ;;
        *) [[ $help == Usage:*NAME*STEP* ]] && _everheap_names "$program" "$word" "${words[@]}" ;;
        esac
    fi
    return 0
}

complete -F _everheap everheap
